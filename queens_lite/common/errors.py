"""The ways a study ends early. Each carries the command's exit code."""

from pathlib import Path


class QueensLiteError(Exception):
    """An end that the message explains in full, so it needs no traceback."""

    exit_code = 1


class StudyFailed(QueensLiteError):
    """The study began and could not finish. Its finished runs are stored."""


class InputError(QueensLiteError, ValueError):
    """The study or one of its files is wrong."""

    exit_code = 2


class WaitingForRuns(QueensLiteError):
    """A table model lacks values, which the user must enter in the file `pending`."""

    exit_code = 3

    def __init__(self, message: str, pending: Path) -> None:
        super().__init__(message)
        self.pending = pending


class RunFailed(Exception):
    """One run gave no result. Drivers and parsers raise it with the reason."""


class OutputMissing(RunFailed):
    """A file that a parser needs is not in the run's folder."""


class OutOfTime(KeyboardInterrupt):
    """The coordinator's own batch job is about to end."""
