"""Finding the stretches of a text that hold tables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile

from queens_lite.common.errors import InputError
from queens_lite.common.text import counted
from queens_lite.tables.dialect import is_mostly_values, tokens
from queens_lite.tables.keys import TableKeys
from queens_lite.tables.lines import Lines, Utf8
from queens_lite.tables.names import COMMENT
from queens_lite.tables.numbers import is_value

WARNING = re.compile(r"\W*(?:warning|note|info|page +\d+)\b", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|~*:&\s,;]*|\s*\)\s*")
# In Fortran's listings, a 1 in the first column stands for a form feed.
PAGE_BREAK = re.compile(r"\f|^1(?: .*\bPAGE +\d+)?\s*$")
_PAGE_HEAD_LINES = 15


@dataclass
class Block:
    lines: Lines
    is_open: bool = False
    """Whether the table ends at the first line that is no part of it, and not with `lines`."""
    constants: dict[str, str] = field(default_factory=dict)
    """The named groups of `start`."""
    follows_another: bool = False

    def page_head(self) -> set[str]:
        """The lines of text above it, which later pages may repeat."""
        above = Lines(self.lines.text, 0, self.lines.start).last(_PAGE_HEAD_LINES)[::-1]
        # The rows of an earlier table are no part of it.
        head = takewhile(lambda line: not _is_row(line) or re.search("[A-Za-z]{4}", line), above)
        return set(map(masked, head))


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
        if previous and is_alike and _is_next_page(previous, lines):
            previous.lines.end, previous.is_open = lines.end, not closing
        else:
            blocks.append(Block(lines, not closing, constants))
    return blocks


def _is_next_page(block: Block, later: Lines) -> bool:
    """Whether only a page's head parts two stretches, and their first column runs on."""
    earlier, seen = block.lines, block.page_head()
    top, head = ([s for _, s in islice(part.copy(), _PAGE_HEAD_LINES)] for part in (earlier, later))
    first, after = ([tokens(line) for line in part[1:] if _is_row(line)] for part in (top, head))
    tail, counts = earlier.last(3 * _PAGE_HEAD_LINES), set(map(len, first + after))
    # Numbers that touch make a row shorter, but not by half.
    rows = [
        place
        for place, line in enumerate(tail)
        if _is_row(line) and masked(line) not in seen and 2 * len(tokens(line)) > min(counts or [0])
    ]
    if not (first and rows and after):
        return False
    before, gap = [first[0][0], *(tokens(tail[row])[0] for row in rows)], tail[rows[-1] + 1 :]
    has_form_feed = any(map(PAGE_BREAK.search, [*gap, head[0]]))
    if not _runs_on(before, after[0][0], may_repeat=has_form_feed or len({*before}) < len(rows)):
        return False
    is_repeated = head[0].split() == top[0].split()
    return has_form_feed or (is_repeated and all(is_remark(s) or masked(s) in seen for s in gap))


def _runs_on(before: list[str], cell: str, *, may_repeat: bool) -> bool:
    try:
        *above, below = map(float, [*before, cell])
    except ValueError:
        return cell not in before  # Labels, which a new table would begin again with.
    if below == above[-1]:
        return may_repeat and below != above[0]
    if above[0] <= above[-1] and above[1:] == sorted(above[1:]):
        return below > above[-1]
    is_falling = above[1:] == sorted(above[1:], reverse=True) and below < above[-1]
    # Nodes may come in any order, but each comes once.
    return is_falling or (cell.isdigit() and below not in above)


def _is_row(line: str) -> bool:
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
