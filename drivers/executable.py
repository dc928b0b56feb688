"""The `executable` driver: any program that reads files and writes files."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from queens_lite.plugins.driver import Parser
from queens_lite.plugins.options import RunFile, refuse

from .commands import Arguments, Step
from .external import ExternalDriver
from .external_options import AnyParser


class ExecutableDriver(ExternalDriver):
    """Runs any program in a fresh folder, from templates, and parses its outputs."""

    command: Arguments | None = None
    commands: list[Step] = []
    """Instead of `command`: several, in order."""
    stdin: RunFile | None = None
    """A file in the run's folder to feed to `command`."""
    outputs: dict[str, AnyParser] = Field(min_length=1)

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if bool(self.command) == bool(self.commands):
            raise refuse("command", "give either `command` or `commands`.")
        if self.commands and self.stdin:
            raise refuse(
                "stdin", "with `commands`, write it in the step: {command: .., stdin: ..}."
            )
        if self.commands and bool(self.mpi) != any(step.mpi for step in self.commands):
            raise refuse("mpi", "give `mpi` here and `mpi: true` in the steps that use it.")

    def steps(self) -> list[Step]:
        if self.command is None:
            return self.commands
        return [Step.model_construct(command=self.command, stdin=self.stdin, mpi=bool(self.mpi))]

    def parsers(self) -> Mapping[str, Parser]:
        return self.outputs
