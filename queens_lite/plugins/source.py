"""Loading users' Python files, here and again on workers."""

import ast
import importlib
import sys
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType

from queens_lite.common.digests import digest
from queens_lite.common.text import suggestion
from queens_lite.system.files import content_digest

_PREFIX = "_queens_lite_user_"
_loaded: dict[str, "SourceFile"] = {}


@dataclass(frozen=True)
class SourceFile:
    """A Python file as it was when the study began, so that later edits cannot reach workers."""

    path: Path
    code: bytes
    neighbours: tuple[tuple[str, str], ...]
    """The modules beside it that it imports, as (relative path, fingerprint)."""

    @staticmethod
    def read(path: Path) -> "SourceFile":
        if not path.is_file():
            raise ValueError(f"there is no file {path}. Paths are relative to the study file.")
        neighbours = sorted(_imported_neighbours(path, set()) - {path})
        return SourceFile(
            path, path.read_bytes(), tuple((file.name, content_digest(file)) for file in neighbours)
        )

    def fingerprint(self) -> dict[str, str]:
        parts = [(self.path.name, digest(self.code)), *self.neighbours]
        return {f"source file {name}": content for name, content in parts}

    def load(self) -> ModuleType:
        name = _PREFIX + digest([str(self.path), self.fingerprint()])
        if name in sys.modules:
            return sys.modules[name]
        folder = str(self.path.parent)
        sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
        importlib.invalidate_caches()
        for neighbour, _ in self.neighbours:
            sys.modules.pop(Path(neighbour).stem, None)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(self.path)
        try:
            exec(compile(self.code, self.path, "exec", dont_inherit=True), module.__dict__)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ValueError(
                f"{self.path.name} cannot be imported: {type(error).__name__}: {error}"
            ) from error
        _loaded[name] = self
        return module

    def attribute(self, name: str) -> object:
        return attribute_of(self.load(), name, self.path.name)


def attribute_of(module: ModuleType, name: str, where: str) -> object:
    if not hasattr(module, name):
        public = [known for known in vars(module) if not known.startswith("_")]
        raise ValueError(f"{where} has no '{name}'. {suggestion(name, public)}")
    return getattr(module, name)


def source_of(definition: type | FunctionType) -> SourceFile | None:
    """The user's file that defines a class or a function, if it came from one."""
    return _loaded.get(definition.__module__)


def _imported_neighbours(path: Path, seen: set[Path]) -> set[Path]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return seen  # Loading the file reports it.
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    for top_level in {name.partition(".")[0] for name in names}:
        module, package = path.with_name(f"{top_level}.py"), path.with_name(top_level)
        if module.is_file() and module not in seen:
            seen.add(module)
            _imported_neighbours(module, seen)
        elif (package / "__init__.py").is_file() and top_level != "queens_lite":
            seen.add(package)
    return seen
