"""The `function` driver: a Python function is the model."""

import difflib
import functools
import importlib
import inspect
import sys
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
from pydantic import AfterValidator, ValidationInfo

from queens_lite.common.digests import digest
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import listed
from queens_lite.plugins.driver import ArrayDriver, Outputs, Run
from queens_lite.plugins.options import StudyPath, Surroundings
from queens_lite.plugins.source import SourceFile, attribute_of
from queens_lite.system.files import content_digest, files_fingerprint


class CallingDriver(ArrayDriver):
    """Calls a function with the inputs that it names, or with all if it takes `**inputs`."""

    @abstractmethod
    def callee(self) -> Callable[..., Any]: ...

    def run(self, run: Run) -> Outputs:
        outputs: Outputs = self._call(run.inputs)
        return outputs

    def run_many(self, inputs: Inputs) -> Any:
        return self._call(inputs.arrays())

    def _call(self, inputs: Mapping[str, Any]) -> Any:
        function = self.callee()
        if (names := _named_arguments(function)) is not None:
            inputs = {name: value for name, value in inputs.items() if name in names}
        return function(**inputs)

    def prepare(self, run: Run) -> None:
        _check_signature(self.callee(), run.inputs)


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None


@functools.lru_cache(maxsize=16)
def _cached_names(function: Callable[..., Any]) -> frozenset[str] | None:
    arguments = _arguments(function)
    if arguments is None or any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
        return None
    return frozenset(argument.name for argument in arguments)


def _named_arguments(function: Callable[..., Any]) -> frozenset[str] | None:
    hashable = type(function).__hash__ is not None
    return _cached_names(function) if hashable else _cached_names.__wrapped__(function)


def _check_signature(function: Callable[..., Any], inputs: Collection[str]) -> None:
    arguments = [
        a for a in _arguments(function) or [] if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)
    ]
    unfilled = [argument for argument in arguments if argument.name not in inputs]
    if needed := [argument.name for argument in unfilled if argument.default is argument.empty]:
        raise ValueError(
            f"the function needs {listed(needed)}, but the inputs are {listed(inputs)}. "
            "Add what is missing, or rename the arguments."
        )
    names = _named_arguments(function)
    for ignored in (name for name in inputs if names is not None and name not in names):
        if near := difflib.get_close_matches(ignored, [a.name for a in unfilled], n=1, cutoff=0.8):
            raise ValueError(
                f"the function would ignore '{ignored}' and use its default for '{near[0]}'. "
                "Give both the same name, or let it take **inputs."
            )


@dataclass(frozen=True)
class _Reference:
    """A function by name, so that each worker loads it for itself."""

    home: SourceFile | str
    name: str

    def resolve(self) -> Any:
        if isinstance(self.home, SourceFile):
            return self.home.attribute(self.name)
        try:
            module = importlib.import_module(self.home)
        except Exception as error:
            raise ValueError(f"cannot import {self.home}: {error}. For a file, add .py.") from error
        return attribute_of(module, self.name, self.home)


_resolved = functools.lru_cache(maxsize=16)(_Reference.resolve)


def _read_function(given: Any, info: ValidationInfo) -> Any:
    if callable(given):
        return given
    home, _, name = str(given).rpartition(":")
    if not home or not name:
        raise ValueError(f"write the file and the function, as in model.py:solve, not '{given}'.")
    study_dir = Surroundings.of(info).study_dir
    reference = _Reference(
        SourceFile.read(study_dir / home) if home.endswith(".py") else home, name
    )
    if not callable(reference.resolve()):
        raise ValueError(f"'{name}' in {home} is not a function.")
    return reference


def _module_fingerprint(module_name: str) -> dict[str, str]:
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if module_name == "__main__" or not file or not Path(file).is_file():
        return {}
    return {f"source file {Path(file).name}": content_digest(Path(file))}


class FunctionDriver(CallingDriver):
    """Calls a Python function with the inputs as keyword arguments."""

    function: Annotated[Any, AfterValidator(_read_function)]
    """FILE.py:NAME, or MODULE:NAME for an installed module."""
    vectorized: bool = False
    """Whether it takes arrays with one row per sample."""
    depends_on: list[StudyPath] = []
    """Further files or folders whose change outdates the stored runs."""

    def callee(self) -> Callable[..., Any]:
        function = self.function
        return _resolved(function) if isinstance(function, _Reference) else function  # type: ignore[no-any-return]

    def takes_arrays(self) -> bool:
        return self.vectorized

    @functools.cached_property
    def _identity(self) -> dict[str, str]:
        function = self.function
        if not isinstance(function, _Reference):
            module = getattr(getattr(function, "func", function), "__module__", "")
            try:
                return {"function": digest(cloudpickle.dumps(function))} | _module_fingerprint(
                    module
                )
            except Exception as error:
                raise ValueError(f"the function cannot be pickled: {error}") from error
        if isinstance(function.home, SourceFile):
            return {"function": function.name} | function.home.fingerprint()
        defined_in = getattr(self.callee(), "__module__", function.home)
        return {"function": f"{function.home}:{function.name}"} | _module_fingerprint(defined_in)

    def model_post_init(self, _context: Any) -> None:
        _ = self._identity  # Taken now, before calls change what a closure holds.

    def fingerprint(self) -> dict[str, str]:
        return self._identity | files_fingerprint(self.depends_on)
