"""Finding the stretches of a text that hold tables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from queens_lite.common.errors import InputError
from queens_lite.common.text import counted
from queens_lite.tables.dialect import is_mostly_values, tokens
from queens_lite.tables.keys import TableKeys
from queens_lite.tables.lines import Lines, Utf8
from queens_lite.tables.names import COMMENT
from queens_lite.tables.numbers import is_value

WARNING = re.compile(r"\W*(?:warning|note|info|page +\d+)\b", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|~*:&\s,;]*")
_PAGE_HEAD_LINES = 15


@dataclass
class Block:
    lines: Lines
    is_open: bool = False
    """Whether the table ends at the first line that is no part of it, and not with `lines`."""
    constants: dict[str, str] = field(default_factory=dict)
    """The named groups of `start`."""
    follows_another: bool = False


def looks_like_row(line: str) -> bool:
    return not is_remark(line) and is_mostly_values(line)


def is_remark(line: str) -> bool:
    """A comment, a rule or an empty line."""
    if COMMENT.match(line):
        return not (first := tokens(line)[:1]) or not is_value(first[0].rstrip("#"))
    return bool(_RULE.fullmatch(line))


def masked(line: str) -> str:
    """A line without the numbers that change from page to page."""
    return re.sub(r"\d+", "0", " ".join(line.split()))


def find_blocks(text: Utf8, keys: TableKeys, name: str, *, several: bool) -> list[Block]:
    """The blocks that the keys ask for. Without `several`, only `start` can make more than one."""
    whole = Lines(text, 0, len(text))
    for _ in islice(whole, keys.skip_lines):
        pass
    if keys.start:
        blocks = _from_starts(whole, keys.start, keys.footer, name)
    elif keys.footer:
        blocks = _between_footers(whole, keys.footer, name, several)
    else:
        blocks = [Block(whole)]
    which = keys.block or ("all" if keys.start and re.compile(keys.start).groupindex else "last")
    if which != "all":
        place = {"first": 1, "last": -1}[which] if isinstance(which, str) else which
        if abs(place) > len(blocks):
            raise InputError(f"{name} has {counted(len(blocks), 'block')}, so no block {place}.")
        blocks = [blocks[place - (place > 0)]]
    start, number = 0, 1
    for block in blocks:
        if keys.footer and block.is_open:
            raise _no_footer(name)
        number += text[start : block.lines.start].count(b"\n")
        start, block.lines.number, block.lines.ignore = block.lines.start, number, keys.ignore
    return blocks


def _no_footer(name: str) -> InputError:
    return InputError(f"{name} is cut off: no line below the table matches its `footer`.")


def _matching(lines: Lines, pattern: str) -> Iterator[tuple[int, int, re.Match[str]]]:
    """Where each line that matches begins and ends."""
    search, lines = re.compile(pattern).search, lines.copy()
    while (start := lines.start) < lines.end:
        if match := search(next(lines)[1]):
            yield start, lines.start, match


def _from_starts(whole: Lines, start: str, footer: str | None, name: str) -> list[Block]:
    text = whole.text
    found = list(_matching(whole, start))
    if not found:
        raise InputError(f"no line of {name} matches its `start`, '{start}'.")
    blocks: list[Block] = []
    for (begin, below, match), end in zip(
        found, [*(f[0] for f in found[1:]), whole.end], strict=True
    ):
        closing = next(_matching(Lines(text, below, end), footer), None) if footer else None
        lines = Lines(text, begin, closing[0] if closing else end)
        constants = {key: value or "" for key, value in match.groupdict().items()}
        previous = blocks[-1] if blocks else None
        is_alike = previous and previous.is_open and previous.constants == constants
        if previous and is_alike and _is_next_page(previous.lines, lines):
            previous.lines.end, previous.is_open = lines.end, not closing
        else:
            blocks.append(Block(lines, not closing, constants))
    return blocks


def _is_next_page(earlier: Lines, later: Lines) -> bool:
    """Whether only a page's head parts two stretches, and their first column runs on."""
    tail = earlier.last(_PAGE_HEAD_LINES)
    head = [line for _, line in islice(later.copy(), _PAGE_HEAD_LINES)]
    rows_before = [i for i, line in enumerate(tail) if _is_all_values(line)]
    rows_after = [line for line in head[1:] if _is_all_values(line)]
    if not rows_before or not rows_after:
        return False
    gap = tail[rows_before[-1] + 1 :]
    try:
        runs_on = float(tokens(tail[rows_before[-1]])[0]) < float(tokens(rows_after[0])[0])
    except ValueError:
        return False
    if any("\f" in line for line in [*gap, head[0]]):
        return runs_on
    above = Lines(earlier.text, 0, earlier.start).last(_PAGE_HEAD_LINES) if earlier.start else []
    seen = {masked(line) for line in above}
    is_repeated = head[0].split() == next(earlier.copy())[1].split()
    return runs_on and is_repeated and all(is_remark(s) or masked(s) in seen for s in gap)


def _is_all_values(line: str) -> bool:
    return looks_like_row(line) and 2 * sum(map(is_value, tokens(line))) > len(tokens(line))


def _between_footers(whole: Lines, footer: str, name: str, several: bool) -> list[Block]:
    found = list(_matching(whole, footer))
    if not found:
        raise _no_footer(name)
    blocks: list[Block] = []
    begin = whole.start
    for start, below, match in found[:-1] if several else ():
        lines = Lines(whole.text, begin, start)
        is_message = not is_remark(match.string) and not looks_like_row(match.string)
        if is_message and any(looks_like_row(line) for _, line in lines.copy()):
            blocks.append(Block(lines, follows_another=bool(blocks)))
            begin = below
    return [*blocks, Block(Lines(whole.text, begin, found[-1][0]), follows_another=bool(blocks))]
