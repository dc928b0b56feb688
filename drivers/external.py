"""The base of drivers that run external programs: inputs, commands, checks and clean-up."""

import re
import shutil
import sys
import time
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BeforeValidator,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    ValidationInfo,
)

from queens_lite.common.digests import digest
from queens_lite.common.errors import OutputMissing, RunFailed
from queens_lite.common.outputs import Output
from queens_lite.common.text import duration, listed
from queens_lite.plugins.driver import (
    LOG_NAME,
    FolderDriver,
    Parser,
    Run,
    by_content,
    class_fingerprint,
)
from queens_lite.plugins.options import (
    RegularExpression,
    RunFile,
    StudyPath,
    Surroundings,
    Text,
    as_list,
    refuse,
)
from queens_lite.system.files import content_digest, files_fingerprint
from queens_lite.system.processes import THREAD_VARIABLES, TimedOut, describe_exit, run_command

from .commands import Mpi, Step, check_command, named_files, portable
from .templates import Filters, Template, input_values


def _read_template(name: Any, info: ValidationInfo) -> Template:
    return Template.read(str(name), Surroundings.of(info).study_dir)


def _template_pairs(given: Any) -> Any:
    if not isinstance(given, dict):
        raise ValueError("write {NAME IN THE RUN'S FOLDER: TEMPLATE}, as in {in.txt: in.txt.j2}.")
    return given


def _in_seconds(given: Any) -> Any:
    if isinstance(given, str) and not given.replace(".", "").isdigit():
        raise ValueError(f"must be a number of seconds, and found {given!r}.")
    return given


def _by_own_name(given: Any) -> Any:
    return given if isinstance(given, dict) else {Path(str(p)).name: p for p in as_list(given)}


TemplateFile = Annotated[Template, PlainValidator(_read_template, json_schema_input_type=str)]
AnyParser = Annotated[Parser, PlainValidator(Parser.from_block, json_schema_input_type=dict)]
PlacedFiles = Annotated[dict[RunFile, StudyPath], BeforeValidator(_by_own_name)]


class ExternalDriver(FolderDriver):
    """What all drivers of external programs share. A subclass supplies `steps`."""

    filters: ClassVar[Filters] = ()
    """Further template filters, as (name, function)."""

    templates: Annotated[dict[RunFile, TemplateFile], BeforeValidator(_template_pairs)] = {}
    """Name in the run's folder: template."""
    variables: dict[str, Any] = {}
    """Constants for this model's templates and commands, such as a mesh size."""
    files: PlacedFiles = {}
    """Files or folders to copy into the run's folder; as a mapping, under other names."""
    links: PlacedFiles = {}
    """Like `files`, but linked. The solver must not write to them."""
    depends_on: Annotated[list[StudyPath], BeforeValidator(as_list)] = []
    """Further files or folders whose change outdates the stored runs."""
    environment: dict[str, Text] = {}
    mpi: Mpi | None = None
    threads: PositiveInt = 1
    """Of each process."""
    timeout: Annotated[PositiveFloat | None, BeforeValidator(_in_seconds)] = None
    """Seconds, for all commands of a run together."""
    exit_codes: Annotated[list[int], BeforeValidator(as_list)] = [0]
    """Those that mean success."""
    success_pattern: RegularExpression | None = None
    """A line of the log must match it."""
    failure_pattern: RegularExpression | None = None
    """No line of the log may match it."""
    keep: Literal["all", "outputs", "log", "none"] = "all"
    """What stays of a successful run's folder. A failed run's stays whole."""

    _study_dir: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._study_dir = context.study_dir if isinstance(context, Surroundings) else Path.cwd()
        placed = [Path(name) for name in (*self.templates, *self.files, *self.links, LOG_NAME)]
        if repeated := {str(name) for name in placed if placed.count(name) > 1}:
            raise ValueError(f"{listed(repeated)} would be in the run's folder twice. Rename one.")
        for link in self.links:
            if any(Path(link) in name.parents for name in placed):
                raise refuse("links", f"files would be written through the link {link}. Copy it.")

    @abstractmethod
    def steps(self) -> list[Step]:
        """The commands of one run, in order. Their arguments are templates."""

    @abstractmethod
    def parsers(self) -> Mapping[str, Parser]:
        """By output name."""

    def input_templates(self) -> Mapping[str, Template]:
        return self.templates

    def template_values(self, run: Run) -> dict[str, Any]:
        inputs = input_values(run)
        if both := [name for name in self.variables if name in inputs]:
            raise RunFailed(f"{listed(both)} is both an input and among `variables`. Rename one.")
        own = {
            "sample": run.sample,
            "run_dir": str(run.folder),
            "ranks": self.resources()[0],
            "python": sys.executable,
        }
        return {
            **own,
            "inputs": inputs,
            **self.variables,
            **inputs,
            "study_dir": str(self._study_dir),
        }

    def check_step(self, place: int, run: Run) -> None:
        """Raises RunFailed if the step that has just ended did not do its job."""

    def resources(self) -> tuple[int, int]:
        return self.mpi.ranks if self.mpi else 1, self.threads

    @cached_property
    def _command_lines(self) -> list[list[str]]:
        launcher = self.mpi.launcher if self.mpi else []
        return [[*(launcher if step.mpi else []), *step.command] for step in self.steps()]

    def _render(self, text: str, values: Mapping[str, Any]) -> str:
        return Template.inline(text).render(values, self.filters) if "{" in text else text

    def _write_inputs(self, run: Run, *, linked: bool) -> tuple[list[list[str]], dict[str, str]]:
        """Fills the run's folder, and returns its commands and their environment."""
        values = self.template_values(run)
        for name, source in (self.files | self.links).items():
            (target := run.folder / name).parent.mkdir(parents=True, exist_ok=True)
            if name in self.links or (linked and source.is_file()):
                target.symlink_to(source)
            elif source.is_dir():
                shutil.copytree(source, target, dirs_exist_ok=True)
            else:
                shutil.copy(source, target)
        for name, template in self.input_templates().items():
            (target := run.folder / name).parent.mkdir(parents=True, exist_ok=True)
            target.write_text(template.render(values, self.filters), encoding="utf-8")
            if template.is_executable:
                target.chmod(target.stat().st_mode | 0o100)
        environment = dict.fromkeys(THREAD_VARIABLES, str(self.threads))
        # Open MPI would pin every concurrent run to the same first cores.
        environment |= {"OMPI_MCA_hwloc_base_binding_policy": "none"} if self.mpi else {}
        environment |= {name: self._render(text, values) for name, text in self.environment.items()}
        commands = [[self._render(word, values) for word in line] for line in self._command_lines]
        return commands, environment

    def prepare(self, run: Run) -> None:
        for command in self._write_inputs(run, linked=True)[0]:
            check_command(command, run.folder, self._study_dir)

    def launch(self, run: Run) -> None:
        commands, environment = self._write_inputs(run, linked=False)
        ends_at = self.timeout and time.monotonic() + self.timeout
        for place, (step, command) in enumerate(zip(self.steps(), commands, strict=True)):
            program = Path(command[len(command) - len(step.command)]).name
            try:
                code = run_command(
                    command,
                    run.folder,
                    log=run.log,
                    environment=environment,
                    stdin=run.folder / step.stdin if step.stdin else None,
                    timeout_seconds=ends_at and max(1e-3, ends_at - time.monotonic()),
                )
            except TimedOut:
                raise RunFailed(
                    f"{program} timed out after {duration(self.timeout or 0)}"
                ) from None
            if code not in (step.exit_codes or self.exit_codes):
                raise RunFailed(f"{program} {describe_exit(code)}")
            self.check_step(place, run)

    def read(self, folder: Path) -> dict[str, Output]:
        self._check_log(folder / LOG_NAME)
        outputs = {}
        for name, parser in self.parsers().items():
            try:
                outputs[name] = parser.parse(folder)
            except RunFailed as error:
                raise type(error)(f"output '{name}': {error}") from error
            except FileNotFoundError as error:
                raise OutputMissing(f"output '{name}': there is no {error.filename}") from error
        return outputs

    def _check_log(self, log: Path) -> None:
        if not self.success_pattern and not self.failure_pattern:
            return
        succeeded = not self.success_pattern
        with log.open(errors="replace") as lines:
            for line in lines:
                if self.failure_pattern and re.search(self.failure_pattern, line):
                    raise RunFailed(f"the log matches failure_pattern: {line.strip()[:200]}")
                succeeded = succeeded or bool(re.search(self.success_pattern or "", line))
        if not succeeded:
            raise RunFailed(f"no line of the log matches success_pattern '{self.success_pattern}'")

    def tidy(self, folder: Path) -> bool:
        if self.keep == "none":
            shutil.rmtree(folder)
        elif self.keep != "all":
            parsers = self.parsers().values() if self.keep == "outputs" else ()
            patterns = [LOG_NAME, *(pattern for parser in parsers for pattern in parser.files())]
            spared = {path for p in patterns for path in (folder / p, *folder.glob(p))}
            _remove_all_but(folder, spared | {above for path in spared for above in path.parents})
        return self.keep != "all"

    def fingerprint(self) -> dict[str, str]:
        steps, study_dir = self.steps(), self._study_dir
        lines = [[portable(word, study_dir) for word in line] for line in self._command_lines]
        parts = {"the command": digest([lines, [step.stdin for step in steps]])}
        for name, template in self.input_templates().items():
            parts[f"template {name}"] = digest([text for _, text in template.sources])
        for name, source in (self.files | self.links).items():
            parts[f"file {name} in the run's folder"] = content_digest(source)
        parts |= {f"variable {name}": digest(by_content(v)) for name, v in self.variables.items()}
        parts |= {f"environment {name}": digest(text) for name, text in self.environment.items()}
        parts |= {"mpi.ranks": str(self.mpi.ranks)} if self.mpi else {}
        named = named_files([step.command for step in steps], study_dir)
        return parts | files_fingerprint([*named, *self.depends_on])

    def reading_fingerprint(self) -> str:
        parsers = [
            [name, class_fingerprint(type(p)), by_content(p.model_dump(exclude_defaults=True))]
            for name, p in self.parsers().items()
        ]
        return digest([parsers, self.success_pattern, self.failure_pattern])


def _remove_all_but(folder: Path, spared: set[Path]) -> None:
    for entry in folder.iterdir():
        is_folder = entry.is_dir() and not entry.is_symlink()
        if is_folder and entry in spared:
            _remove_all_but(entry, spared)
        elif is_folder:
            shutil.rmtree(entry)
        elif entry not in spared:
            entry.unlink()
