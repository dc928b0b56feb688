"""Rows below a table's data: totals, means and footnotes."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.tables.numbers import is_value
from queens_lite.tables.table import Table

TOTAL = re.compile(r"\b(?:totals?|totale|totaal|sum|summe|somme|suma|net|gesamt\w*)\b", re.I)
_SUMMARY = re.compile(
    TOTAL.pattern + r"|\b(?:mean|average|avg|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio"
    r"|gemiddelde|median|std\w*|min(?:imum)?|max(?:imum)?)\b",
    re.IGNORECASE,
)
_MOST_ROWS = 8


def summary_rows(table: Table) -> list[int]:
    """The last rows, from the first that seems to sum up those above it."""
    if not table.text and not np.isnan(table.values[-_MOST_ROWS:, 0]).any():
        return []
    rows = table.filled_rows()
    for place in range(max(2, len(rows) - _MOST_ROWS), len(rows)):
        above, rest = rows[:place], rows[place:].tolist()
        if _begins_summary(table, above, rest) or _is_summary_set_apart(table, above, rest[0]):
            return [*map(int, rows[place:])]
    return [int(rows[-1])] if len(rows) > 3 and _is_bare_total(table, rows) else []


def _begins_summary(table: Table, above: IndexArray, rest: list[int]) -> bool:
    """The label alone proves nothing, since `total` or `max` may well name a load case."""
    row = rest[0]
    column = min((c for c, texts in table.text.items() if row in texts), default=None)
    if column is None or not _SUMMARY.search(table.text[column][row]):
        return False
    values, last = table.values[above], table.values[row]
    if not np.isnan(values[:, column]).any():
        return True
    labels = table.text[column]
    goes_on = len(rest) > 1 and not _SUMMARY.search(labels.get(rest[1], ""))
    if (
        goes_on
        or np.isfinite(last[:column]).any()
        or labels[row] in map(labels.get, above.tolist())
    ):
        return False
    return _share_summed(values, last, or_mean=len(above) > 2) >= 0.5


def _is_summary_set_apart(table: Table, above: IndexArray, row: int) -> bool:
    """Whether a row below the table's only empty one holds nothing but sums or means."""
    is_apart = row > above[-1] + 1 and above[-1] - above[0] + 1 == len(above) > 3
    if not is_apart or any(row in cells for cells in table.text.values()):
        return False
    # The empty row may be a failed run, so being near the mean is not enough.
    columns = np.isfinite(table.values[row])
    values, last = np.ma.masked_invalid(table.values[above][:, columns]), table.values[row, columns]
    digits = np.array([Decimal(f"{value:.12g}").as_tuple().exponent for value in last], float)
    rounding = np.minimum(0.51 * 10**digits, 0.02 * values.ptp(axis=0)) + 1e-11 * abs(last)
    matches = (abs(summary - last) <= rounding for summary in (values.mean(0), values.sum(0)))
    return bool(last.any()) and any(np.ma.filled(match, False).all() for match in matches)


def _is_bare_total(table: Table, rows: IndexArray) -> bool:
    """Whether the last row lacks the first cell that all others have, and holds their sums."""
    last, labels = table.values[rows[-1]], table.text.get(0, {})
    if not np.isnan(last[0]) or int(rows[-1]) in labels:
        return False
    values = table.values[rows[:-1]]
    is_alone = np.isnan(values[:, 0]).sum() == len(labels)
    return bool(is_alone) and _share_summed(values, last, or_mean=False) >= 1


def _share_summed(values: FloatArray, last: FloatArray, *, or_mean: bool) -> float:
    """Of the numbers in `last`, the share that are their column's sum or mean, as rounded."""
    above = np.ma.masked_invalid(values)
    found = (abs(above.sum(axis=0) - last) <= 2e-3 * abs(last)) & (last != 0)
    if or_mean:
        found |= abs(above.mean(axis=0) - last) < 0.02 * above.ptp(axis=0)
    # A zero that sums up zeros shows nothing.
    return float(np.ma.filled(found, False).sum() / max(1, (np.abs(last) > 0).sum()))


def without_footnotes(table: Table) -> Table:
    """Leaves out sentences that stand alone in the first column, below an empty row at the end."""
    texts, end = table.text.get(0, {}), len(table.values)
    if not texts or len(table.names) < 2:
        return table
    for row in reversed(range(1, end)):
        has_others = any(row in cells for column, cells in table.text.items() if column)
        if has_others or not np.isnan(table.values[row]).all():
            break
        if row not in texts:
            end = row
        elif " " not in texts[row] or is_value(texts[row]):
            break
    if end > max(texts):
        return table
    return replace(table.subset(np.arange(end)), blank_lines=table.blank_lines)
