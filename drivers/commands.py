"""The command lines of an external run, and the files that they name."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from queens_lite.plugins.options import Options, RunFile, Text
from queens_lite.plugins.source import SourceFile

_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".pl", ".jl", ".m", ".R")
_STUDY_DIR = re.compile(r"\{\{\s*study_dir\s*\}\}")
# Updating the system's shell or Python does not make another simulator.
_GENERAL_TOOLS = re.compile(
    r"(ba|da|z|k|t?c)?sh|env|nice|time|perl|python[\d.]*|[gm]?awk|sed|cat|cp|mv|mpirun|mpiexec|srun"
)


def _argument_list(given: Any) -> Any:
    if isinstance(given, str) and re.search(r"\s", _STUDY_DIR.sub("", given)):
        raise ValueError("write a list of arguments, as in [solver, input.txt]. No shell is used.")
    return [given] if isinstance(given, str) else given


Arguments = Annotated[list[Text], BeforeValidator(_argument_list), Field(min_length=1)]


class Mpi(Options):
    ranks: PositiveInt
    launcher: Arguments = ["mpirun", "-n", "{{ ranks }}"]


class Step(Options):
    """One command of a run. A plain list stands for `{command: LIST}`."""

    command: Arguments
    stdin: RunFile | None = None
    """A file in the run's folder to feed to it."""
    mpi: bool = False
    """Whether it starts through the MPI launcher."""
    exit_codes: list[int] | None = None
    """Default: the driver's."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return {"command": given} if isinstance(given, list | tuple | str) else given


def named_files(commands: Iterable[list[str]], study_dir: Path) -> list[Path]:
    """The files outside the run's folder that these commands name, and the modules of scripts."""
    paths: list[Path] = []
    for command in commands:
        program, *arguments = (_STUDY_DIR.sub(lambda _: str(study_dir), word) for word in command)
        if not _GENERAL_TOOLS.fullmatch(Path(program).name):
            found = program if os.sep in program else shutil.which(program)
            paths += [Path(found)] if found else []
        paths += [
            Path(word) for argument in arguments for word in (argument, argument.partition("=")[2])
        ]
        # In a line for a shell, other files may be written to; programs are not.
        mentioned = re.findall(
            _STUDY_DIR.pattern + r"""["']?/([^\s"';|&<>)]+)""", " ".join(command)
        )
        paths += [path for name in mentioned if _is_program(path := study_dir / name)]
    files = [
        path
        for path in paths
        if path.is_absolute() and os.path.isfile(path) and not _GENERAL_TOOLS.fullmatch(path.name)  # noqa: PTH113  (takes any text)
    ]
    scripts = [SourceFile.read(file) for file in files if file.suffix == ".py"]
    return files + [s.path.with_name(name) for s in scripts for name, _ in s.neighbours]


def _is_program(path: Path) -> bool:
    return path.suffix in _SCRIPT_SUFFIXES or os.access(path, os.X_OK)


def portable(word: str, study_dir: Path) -> str:
    """An argument as it counts for reuse, which must survive moving the study or its Python."""
    if Path(word).is_absolute() and _GENERAL_TOOLS.fullmatch(Path(word).name):
        return Path(word).name
    return _STUDY_DIR.sub("{{ study_dir }}", word).replace(f"{study_dir}/", "{{ study_dir }}/")


def check_command(command: list[str], folder: Path, study_dir: Path) -> None:
    """Raises ValueError for a program or script that no run could find."""
    for place, word in enumerate(command):
        if (place and not word.endswith(_SCRIPT_SUFFIXES)) or "\n" in word or len(word) > 1000:
            continue
        path = folder / word
        if word.startswith(f"{study_dir}/") and not path.exists():
            if " " not in word.removeprefix(str(study_dir)) or not place:
                raise ValueError(f"the command names {word}, which does not exist.")
        elif not path.exists() and (study_dir / word).is_file() and not shutil.which(word):
            raise ValueError(
                f"the command runs in the run's own folder, where there is no {word}. "
                f'Write "{{{{ study_dir }}}}/{word.removeprefix("./")}", or list it under `files`.'
            )
        elif not place and os.sep in word and path.is_file() and not os.access(path, os.X_OK):
            raise ValueError(f"{word} is not executable. Run chmod +x on it, or put `sh` first.")
