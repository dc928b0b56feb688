"""What a study found."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from queens_lite.common.arrays import FloatArray
from queens_lite.statistics.estimates import Convergence, Distribution
from queens_lite.store.paths import OutputFolder

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class RunCounts:
    """`launched` and `reused` count the latest invocation."""

    succeeded: int
    failed: int
    launched: int
    reused: int


@dataclass(frozen=True)
class Failure:
    model: str
    sample: int
    reason: str
    folder: str | None
    """Relative to the output folder."""
    log: str


@dataclass(frozen=True)
class ModelCost:
    """Wall time of the successful runs, whichever invocation launched them."""

    seconds_per_run: float
    seconds: float


@dataclass(frozen=True)
class FieldPaths:
    """A few samples of a field, one per row, and the cumulative variance of its modes."""

    coordinates: FloatArray
    paths: FloatArray
    mean: FloatArray
    explained_variance: FloatArray


@dataclass(frozen=True)
class Overview:
    """Small extracts of the samples, for the report."""

    fields: dict[str, FieldPaths] = field(default_factory=dict)
    inputs: dict[str, FloatArray] = field(default_factory=dict)
    failed_inputs: dict[str, FloatArray] = field(default_factory=dict)
    """The inputs that best tell failed runs from `inputs`, at the failed runs."""
    convergence: dict[str, Convergence] = field(default_factory=dict)
    first_rows: dict[str, list[Any]] = field(default_factory=dict)
    """All of samples.csv, where it is short."""


@dataclass(frozen=True)
class Outcome:
    """What the result files hold."""

    folder: Path
    name: str
    credible_level: float
    outputs: dict[str, Distribution]
    runs: dict[str, RunCounts]
    warnings: list[str]
    failures: list[Failure]
    """The first 1,000; failures.csv has all."""
    costs: dict[str, ModelCost]
    speed_up: float | None
    diagnostics: dict[str, Any]
    """By output: a dataclass of the iterator's own."""
    provenance: dict[str, Any]
    _overview: Overview = field(repr=False)

    @cached_property
    def samples(self) -> "pandas.DataFrame":
        """samples.csv, with exact values."""
        import pandas

        path = OutputFolder(self.folder).samples
        # From 3.1 on, pandas reads exactly by default and deprecates the option.
        is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
        precision = {} if is_exact else {"float_precision": "round_trip"}
        return pandas.read_csv(path, keep_default_na=False, na_values=[""], **precision)
