"""The limits that a study's events put on its outputs, for the figures to mark."""

import re
from dataclasses import dataclass

from queens_lite.results.types import Outcome
from queens_lite.statistics.estimates import Estimate

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BEFORE = rf"(?:({_NUMBER})\s*([<>])=?\s*)?"
_AFTER = rf"(?:\s*([<>])=?\s*({_NUMBER}))?"


@dataclass(frozen=True)
class Threshold:
    """`probability` is known where this limit is all that the event asks."""

    event: str
    value: float
    is_upper: bool
    probability: Estimate | None


def conditions(results: Outcome) -> dict[str, str]:
    """Each event as the study words it."""
    events = results.provenance["study"].get("statistics", {}).get("events") or {}
    return {name: str(events.get(name, "")) for name in results.events}


def thresholds(results: Outcome, output: str) -> list[Threshold]:
    """From each comparison of a number with the output itself, or with a field's min or max."""
    subject = f"`?{re.escape(output)}`?"
    if output in results.fields:
        subject = rf"(?:min|max)\s*\(\s*{subject}\s*\)"
    found = []
    for event, condition in conditions(results).items():
        clauses = re.split(r"\b(?:and|or)\b", condition)
        for clause in clauses:
            if match := re.fullmatch(rf"[\s(]*{_BEFORE}{subject}{_AFTER}[\s)]*", clause):
                sides = [(match[1], match[2] == "<"), (match[4], match[3] == ">")]
                sides = [side for side in sides if side[0]]
                whole = results.events[event] if len(clauses) == len(sides) == 1 else None
                found += [Threshold(event, float(value), upper, whole) for value, upper in sides]
    return found
