"""What LF gives, as the columns of one matrix: its named outputs, then candidate features."""

from dataclasses import dataclass

from queens_lite.bmfmc.inputs import (
    Columns,
    ReducedInputs,
    low_fidelity_columns,
    named_arrays,
)
from queens_lite.common.arrays import FloatArray

_WHAT = "the low-fidelity outputs"


@dataclass(frozen=True)
class LowColumns:
    """Remembers how the matrix was made, to make it again for other points."""

    names: tuple[str, ...]
    candidates: ReducedInputs | None = None

    @classmethod
    def of(
        cls, low: Columns, candidates: Columns | None, size: int
    ) -> tuple["LowColumns", FloatArray]:
        columns, names = low_fidelity_columns(low, size)
        return cls(names), columns

    @property
    def num_candidates(self) -> int:
        return 0

    def transform(self, low: Columns, size: int) -> FloatArray:
        arrays = named_arrays(low, "low", _WHAT)
        if not hasattr(low, "items") and len(arrays) == len(self.names):
            arrays = dict(zip(self.names, arrays.values(), strict=True))
        if missing := [name for name in self.names if name not in arrays]:
            raise ValueError(f"{_WHAT} lack '{missing[0]}'; they have {', '.join(arrays)}")
        return low_fidelity_columns({name: arrays[name] for name in self.names}, size)[0]
