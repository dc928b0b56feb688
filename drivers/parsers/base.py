"""What the built-in parsers share: finding their file, and refusing what is no number."""

from pathlib import Path
from typing import Literal

from queens_lite.common.errors import OutputMissing, RunFailed
from queens_lite.common.text import decode, listed
from queens_lite.plugins.driver import LOG_NAME, Parser
from queens_lite.plugins.options import RunFile
from queens_lite.tables.numbers import parse_number


class FileParser(Parser):
    file: RunFile
    """In the run's folder. A pattern such as `*.dat` must match one file."""

    def files(self) -> list[str]:
        return [self.file]

    def locate(self, folder: Path) -> Path:
        if (folder / self.file).is_file():
            return folder / self.file
        found = sorted(path for path in folder.glob(self.file) if path.is_file())
        if not found:
            raise OutputMissing(f"the run left no file {self.file}")
        if len(found) > 1:
            raise RunFailed(f"{self.file} matches several files: {listed(p.name for p in found)}")
        return found[0]

    def number(self, text: str, line: int | None = None) -> float:
        try:
            return parse_number(text)
        except ValueError as error:
            raise RunFailed(f"{self.file}{f', line {line}' if line else ''}: {error}") from None


class TextParser(FileParser):
    file: RunFile = LOG_NAME
    """In the run's folder. Default: the log, which holds the solver's stdout and stderr."""
    final_newline: Literal["required", "optional"] = "required"
    """Without one, the last line may have been cut off in the middle of a number."""

    def text(self, folder: Path) -> str:
        text = decode(self.locate(folder).read_bytes())
        if self.final_newline == "required" and text.rpartition("\n")[2].strip():
            raise RunFailed(
                f"the last line of {self.file} is cut off (it has no line end). If the solver "
                "always writes it so, give the parser `final_newline: optional`"
            )
        return text
