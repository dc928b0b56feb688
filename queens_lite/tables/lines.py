"""Walking through a text line by line, and through runs of plain numbers at a stride."""

import inspect
import io
import sys
import warnings
from dataclasses import dataclass

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.tables.building import TableBuilder
from queens_lite.tables.dialect import NO_DELIMITER, Dialect

_SHORTEST_STRIDE = 8_000
_LONGEST_STRIDE = 4_000_000
_WORTH_IMPORTING_PANDAS = 16_000_000
_WORTH_CALLING_PANDAS = 200_000


@dataclass
class Lines:
    """A stretch of a text, which iteration consumes as pairs of line number and line."""

    text: bytes
    """In UTF-8."""
    start: int
    end: int
    number: int = 1
    """Of the line at `start`."""

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> tuple[int, str]:
        if self.start >= self.end:
            raise StopIteration
        stop = self.text.find(b"\n", self.start, self.end)
        stop = self.end if stop < 0 else stop
        line, self.start, self.number = self.text[self.start : stop], stop + 1, self.number + 1
        return self.number - 1, line.decode()

    def copy(self) -> "Lines":
        return Lines(self.text, self.start, self.end, self.number)

    def last(self, count: int) -> list[str]:
        """The last lines, which stay unconsumed."""
        start = self.end - 1
        for _ in range(count):
            if (start := self.text.rfind(b"\n", self.start, start)) < 0:
                break
        text = self.text[max(self.start, start + 1) : self.end].decode()
        return text.removesuffix("\n").split("\n")

    def holds(self, character: str) -> bool:
        return self.text.find(character.encode(), self.start, self.end) >= 0


class Strider:
    """Reads many lines in one call, as long as each is a full row of plain numbers.

    Whatever else a line holds ends the stride before it, and is left to the careful reader.
    """

    def __init__(self, lines: Lines, dialect: Dialect, rows: TableBuilder, *, typed: bool) -> None:
        self._lines, self._dialect, self._rows, self._typed = lines, dialect, rows, typed
        self._stride, self._wait, self._patience = _SHORTEST_STRIDE, 0, 1
        blank = dialect.is_blank or dialect.delimiter == NO_DELIMITER
        self._separator = None if blank else dialect.delimiter
        mark = rows.mark or ""
        self._usable = bool(mark) and mark != dialect.delimiter and dialect.delimiter.isascii()
        self._usable &= not (dialect.widths or rows.labels)
        self._allowed = f"0123456789+-eE \t{mark}{self._separator or ''}"

    def follow(self, model: str) -> None:
        """Takes the lines that are like `model`, the row that was added last."""
        self._wait -= 1
        if self._wait > 0 or not self._usable:
            return
        taken = 0
        while self._lines.end - self._lines.start > _SHORTEST_STRIDE and (
            count := self._take(model)
        ):
            taken += count
            self._stride = min(8 * self._stride, _LONGEST_STRIDE)
        self._stride = _SHORTEST_STRIDE
        self._wait = self._patience = 1 if taken > 20 else min(2 * self._patience, 4096)

    def _take(self, model: str) -> int:
        lines, rows = self._lines, self._rows
        chunk, count = self._plain_lines(model)
        size = len(chunk)
        if self._dialect.delimiter == "\t" and chunk.count(b"\t") != count * model.count("\t"):
            return 0
        if self._separator and model.endswith(self._separator):
            chunk = chunk.replace(f"{self._separator}\n".encode(), b"\n")
        values = self._convert(chunk) if count else None
        if values is None or values.shape != (count, rows.width) or not np.isfinite(values).all():
            return 0
        if self._typed:
            self._find_floats(chunk, values)
        rows.add_block(lines.number, values)
        lines.start, lines.number = lines.start + size, lines.number + count
        return count

    def _plain_lines(self, model: str) -> tuple[bytes, int]:
        """The lines before the first foreign character, without brackets, and their number."""
        lines = self._lines
        reach = min(lines.end, lines.start + max(self._stride, 8 * len(model)))
        chunk = lines.text[lines.start : lines.text.rfind(b"\n", lines.start, reach) + 1]
        has_vectors = not self._separator and self._dialect.opens_vectors and "(" in model
        extra = "()" * has_vectors + "dD" * ("d" in model.lower())
        rest = chunk.translate(None, (self._allowed + extra).encode())
        if foreign := rest.lstrip(b"\n"):
            chunk = chunk[: chunk.rfind(b"\n", 0, chunk.find(foreign[:1])) + 1]
        if extra:
            chunk = chunk.translate(bytes.maketrans(b"()dD", b"  ee"))
        return chunk, len(rest) - len(foreign)

    def _convert(self, chunk: bytes) -> FloatArray | None:
        mark = self._rows.mark or "."
        is_large = self._lines.end > _WORTH_IMPORTING_PANDAS or "pandas" in sys.modules
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_large and len(chunk) > _WORTH_CALLING_PANDAS:
                    return _with_pandas(chunk, self._separator, mark)
                text = io.BytesIO(chunk.replace(mark.encode(), b"."))
                return np.loadtxt(text, delimiter=self._separator, ndmin=2)
        except ValueError:
            return None

    def _find_floats(self, chunk: bytes, values: FloatArray) -> None:
        """Marks the columns in which some number has a decimal mark or an exponent."""
        rows = self._rows
        undecided = [column for column in range(rows.width) if column not in rows.floats]
        rows.mark_as_floats([c for c in undecided if (values[:, c] != values[:, c].round()).any()])
        if len(rows.floats) == rows.width:
            return
        letters = np.frombuffer(chunk, np.uint8)
        marks = np.count_nonzero(letters == ord(rows.mark or "."))
        fractions = np.count_nonzero(values != values.round())
        has_exponents = b"e" in chunk or b"E" in chunk
        if has_exponents or marks != fractions:
            cells = chunk.replace((self._separator or " ").encode(), b" ").split()
            for column in set(undecided) - rows.floats:
                if b"".join(cells[column :: rows.width]).translate(None, b"+-0123456789"):
                    rows.mark_as_floats([column])


def _with_pandas(chunk: bytes, separator: str | None, mark: str) -> FloatArray:
    import pandas

    # Older versions round the last digits wrongly unless they are asked not to.
    exact = {"float_precision": "round_trip"}
    frame = pandas.read_csv(
        io.BytesIO(chunk),
        sep=separator or r"\s+",
        decimal=mark,
        header=None,
        dtype=np.float64,
        na_filter=False,
        **(exact if exact.keys() <= inspect.signature(pandas.read_csv).parameters.keys() else {}),
    )
    return np.asarray(frame.to_numpy())
