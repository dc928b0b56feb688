"""The rows of a table that people or spreadsheets made, be it text or a workbook."""

from collections.abc import Collection, Sequence
from typing import Any

from queens_lite.common.errors import InputError
from queens_lite.tables.building import TableBuilder
from queens_lite.tables.header import Head, column_name
from queens_lite.tables.numbers import is_value, looks_numeric
from queens_lite.tables.rows import Row, width
from queens_lite.tables.summaries import summary_rows, without_footnotes
from queens_lite.tables.table import Table, folded


class Sheet:
    """Takes the rows below a header, and tells notes at the side from cells out of place."""

    def __init__(
        self,
        name: str,
        head: Head,
        first: list[Row],
        mark: str | None,
        labels: Collection[str],
    ) -> None:
        self._name, self._head = name, head
        data = [row.cells for row in first if row.line >= head.start and not row.is_comment]
        columns = _columns(head.header.cells if head.header else None, data)
        if not columns:
            raise InputError(f"{name} is empty.")
        self._names = head.header and [*map(column_name, head.header.cells[:columns])]
        wanted = {folded(label) for label in labels}
        names = self._names or [str(column + 1) for column in range(columns)]
        as_text = [column for column, known in enumerate(names) if folded(known) in wanted]
        self.rows = TableBuilder(columns, mark, as_text)

    def add(self, row: Row, *, can_shift: bool) -> None:
        """`can_shift` says whether a stray delimiter could have moved the row's cells."""
        columns, cells, header = self.rows.width, row.cells, self._head.header
        is_repeated = header and cells == header.cells and self._head.numeric
        if is_repeated and not all(map(is_value, filter(None, cells))):
            return  # Tables that were joined repeat their header.
        if len(cells) > columns and cells[columns].strip():
            ends_in_number = columns - 1 in self._head.numeric
            if looks_numeric(cells[columns]) or (can_shift and not ends_in_number):
                raise InputError(
                    f"{self._name}, line {row.line}: {width(cells)} cells stand under {columns} "
                    f"columns. Give '{cells[columns].strip()}' a column with a name, or remove "
                    "it; with decimal commas, separate the columns by semicolons."
                )
        self.rows.add(row.line, cells)

    def table(self, aliases: Sequence[list[str]] = (), **details: Any) -> Table:
        head, rows = self._head, self.rows
        fitting = (row for row in head.others if width(row.cells) == rows.width)
        others = (*aliases, *([*map(column_name, row.cells[: rows.width])] for row in fitting))
        table = rows.table(
            self._name, self._names, other_headers=others, header_advice=head.advice, **details
        )
        table = without_footnotes(table)
        self._refuse_summaries(table)
        return table

    def _refuse_summaries(self, table: Table) -> None:
        """A last row such as `Total` is no sample, though its numbers may be in order."""
        rows = summary_rows(table)
        words = {c: texts[rows[0]] for c, texts in table.text.items() if rows and rows[0] in texts}
        if not rows or words.keys() & self.rows.labels:
            return
        remedy = "Remove it, or fill its first cell if it is a run like the others."
        for column, label in [*words.items()][:1]:
            remedy = (
                f"End the table before it with `footer: {label}`. If it is a sample like the "
                f"others, write `labels: [{table.names[column]}]`."
            )
        problem = f"the row seems to sum up those above it. {remedy}"
        table.faults.update(dict.fromkeys(rows, problem))


def _columns(header: Sequence[str] | None, data: list[Sequence[str]]) -> int:
    """The table's width, without the notes that an empty column sets apart."""
    rows = [header, *data] if header else data
    widest = max(map(width, [header] if header else data), default=0)

    def filled(column: int, among: Sequence[Sequence[str]]) -> int:
        return sum(column < len(cells) and bool(cells[column].strip()) for cells in among)

    gap = next((c for c in range(1, widest) if not filled(c, rows) and filled(c - 1, data)), widest)
    if header:
        with_values = [[cell if is_value(cell) else "" for cell in cells] for cells in data]
        is_used = any(
            header[c].strip() and (filled(c, with_values) or 2 * filled(c, data) > len(data))
            for c in range(gap, widest)
        )
    else:
        is_used = any(2 * filled(c, data) > len(data) for c in range(gap, widest))
    # A named column beside the gap may still be filled further down.
    is_named = header and any(" " not in header[c].strip() != "" for c in range(gap, widest))
    return widest if is_used or is_named else gap
