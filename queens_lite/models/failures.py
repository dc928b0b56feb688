"""The failure policy, and the words for failed runs."""

import math
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from queens_lite.common.text import counted
from queens_lite.results.types import Failure

_LEAST_FIRST_FAILURES = 5
_CHANCE_OF_FALSE_ALARM = 1e-3


def reason_to_stop(failed: int, succeeded: int, asked: int, max_fraction: float) -> str | None:
    if failed > max_fraction * asked + 1e-9:
        return f"{failed} of {asked} runs failed, more than max_failed_fraction ({max_fraction:g})"
    if failed and not succeeded and (failed == asked or failed >= _too_many_in_a_row(max_fraction)):
        return f"its first {counted(failed, 'run')} all failed"
    return None


def _too_many_in_a_row(max_fraction: float) -> float:
    """So many that a model failing at the allowed rate would hardly start with them."""
    if max_fraction == 1:
        return math.inf
    needed = math.log(_CHANCE_OF_FALSE_ALARM) / math.log(max_fraction)
    return max(_LEAST_FIRST_FAILURES, needed)


def describe(failure: Failure, root: Path) -> str:
    lines = [f"{failure.model}, sample {failure.sample}: {failure.reason}"]
    if failure.folder:
        lines.append(f"  folder: {root / failure.folder}")
    return "\n".join(lines + [f"  | {line}" for line in failure.log.splitlines()])


def examples(failures: Collection[Failure], root: Path) -> str:
    """One failure in full for each of the commonest reasons."""
    first = {failure.reason: failure for failure in reversed(list(failures))}
    commonest = Counter(failure.reason for failure in failures).most_common(3)
    return "\n".join(describe(first[reason], root) for reason, _ in commonest)


def bias_warning(model: str, failures: Collection[Failure], asked: int) -> str:
    reason, count = Counter(failure.reason for failure in failures).most_common(1)[0]
    return (
        f"{len(failures)} of {asked} runs of model '{model}' failed ({count} with: {reason}). "
        "The results leave them out, which can bias them if failures depend on the inputs. "
        "See failures.csv; --retry-failed runs them again."
    )
