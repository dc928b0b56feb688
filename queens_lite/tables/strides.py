"""Reading runs of plain numbers at a stride, and not line by line."""

import csv
import io
import re
import sys
import warnings

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.tables.building import TableBuilder
from queens_lite.tables.dialect import NO_DELIMITER, SPACES, Dialect
from queens_lite.tables.lines import Lines

_SHORTEST_STRIDE = 8_000
_LONGEST_STRIDE = 4_000_000
_WORTH_IMPORTING_PANDAS = 16_000_000
_WORTH_CALLING_PANDAS = 200_000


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
        self._usable &= not (dialect.widths or rows.labels or lines.ignore)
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
        reach = min(lines.end, lines.start + max(self._stride, 8 * len(model)))
        chunk = lines.text[lines.start : lines.text.rfind(b"\n", lines.start, reach) + 1]
        values = self._unscreened(chunk, model)
        if values is None:
            chunk = self._plain_lines(chunk, model)
            values = self._convert(chunk, model) if chunk else None
        if values is None and chunk and self._dialect.parts_touching:
            values = self._with_touching_signs(chunk, model)
        if values is None or values.shape[1] != rows.width or not np.isfinite(values).all():
            return 0
        count = len(values)
        if self._dialect.delimiter == "\t" and chunk.count(b"\t") != count * model.count("\t"):
            return 0
        if self._typed:
            self._find_floats(chunk, values)
        rows.add_block(lines.number, values)
        lines.start, lines.number = lines.start + len(chunk), lines.number + count
        return count

    def _unscreened(self, chunk: bytes, model: str) -> FloatArray | None:
        """Deep in a run of numbers, pandas's own refusals are check enough."""
        first = chunk[: chunk.find(b"\n")]
        is_plain = not first.translate(None, self._allowed.encode()) and 0 not in chunk
        is_deep = self._stride == _LONGEST_STRIDE and self._suits_pandas(chunk)
        return (
            self._convert(chunk, model) if is_deep and is_plain and self._rows.mark == "." else None
        )

    def _plain_lines(self, chunk: bytes, model: str) -> bytes:
        """The lines before the first foreign character, with blanks in place of brackets."""
        has_vectors = not self._separator and self._dialect.opens_vectors and "(" in model
        extra = "()" * has_vectors + "dD" * ("d" in model.lower())
        if foreign := chunk.translate(None, f"{self._allowed}{extra}\n".encode()):
            chunk = chunk[: chunk.rfind(b"\n", 0, chunk.find(foreign[:1])) + 1]
        return chunk.translate(bytes.maketrans(b"()dD", b"  ee")) if extra else chunk

    def _with_touching_signs(self, chunk: bytes, model: str) -> FloatArray | None:
        """Minus signs may fill their fields. Fortran's 4.25-101 is one number, though."""
        if self._dialect.delimiter != SPACES or self._typed:
            return None
        chunk = chunk.replace(b"-", b" -").replace(b"E -", b"E-").replace(b"e -", b"e-")
        return None if re.search(rb"\.\d* -\d{3}\b(?!\.)", chunk) else self._convert(chunk, model)

    def _suits_pandas(self, chunk: bytes) -> bool:
        is_at_hand = self._lines.end > _WORTH_IMPORTING_PANDAS or "pandas" in sys.modules
        return is_at_hand and len(chunk) > _WORTH_CALLING_PANDAS

    def _convert(self, chunk: bytes, model: str) -> FloatArray | None:
        """One row for each line, or None."""
        mark, separator = self._rows.mark or ".", self._separator
        if separator and model.endswith(separator):
            chunk = chunk.replace(f"{separator}\n".encode(), b"\n")
        try:
            with warnings.catch_warnings(action="ignore"):
                if self._suits_pandas(chunk):
                    return _with_pandas(chunk, separator, mark)
                text = io.BytesIO(chunk.replace(mark.encode(), b"."))
                values = np.loadtxt(text, delimiter=separator, ndmin=2)
        except ValueError:
            return None
        return values if len(values) == chunk.count(b"\n") else None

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
        skip_blank_lines=False,
        quoting=csv.QUOTE_NONE,
        low_memory=False,
        **(exact if exact.keys() <= set(pandas.read_csv.__kwdefaults__ or exact) else {}),
    )
    return np.asarray(frame.to_numpy())
