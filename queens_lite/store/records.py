"""What is stored of a run."""

import enum
import io
import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.common.digests import digest
from queens_lite.common.outputs import FieldGrid, Mesh


class RunState(enum.IntEnum):
    SUCCEEDED = 1
    FAILED = 2
    UNREADABLE = 3
    """The simulator finished, and its outputs could not be read. Another parser might."""


@dataclass(frozen=True)
class Origin:
    """What a group of runs has in common."""

    model: str
    recipe: dict[str, str]
    """The driver's fingerprint. Runs are reused by recipe and inputs, under any model name."""
    reading: str
    """The parsers' fingerprint."""
    variables: list[Any]
    """What the stored inputs mean: (name, description) in the order of their columns."""

    @cached_property
    def key(self) -> str:
        return digest(asdict(self))


@dataclass(frozen=True)
class Geometry:
    """Where the values of one run's field lie."""

    grid: FieldGrid
    own_steps: bool = False
    mesh: Mesh | None = None

    def packed(self) -> bytes:
        """Equal geometries give equal bytes, so the store holds each once."""
        mesh, buffer = self.mesh, io.BytesIO()
        head = [self.grid.axes, self.own_steps, mesh and mesh.on_cells]
        buffer.write(json.dumps(head).encode() + b"\n")
        cells = (mesh.points, mesh.connectivity, mesh.offsets, mesh.types) if mesh else ()
        for array in (self.grid.coordinates, *cells):
            np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
        return buffer.getvalue()

    @staticmethod
    def unpacked(data: bytes) -> "Geometry":
        buffer = io.BytesIO(data)
        axes, own_steps, on_cells = json.loads(buffer.readline())
        grid = FieldGrid(np.load(buffer), tuple(axes))
        if on_cells is None:
            return Geometry(grid, own_steps)
        points, connectivity, offsets, types = (np.load(buffer) for _ in range(4))
        return Geometry(grid, own_steps, Mesh(points, connectivity, offsets, types, on_cells))


class FieldRecord(NamedTuple):
    name: str
    values: bytes
    """Little-endian doubles."""
    geometry: bytes
    """As `Geometry.packed` gives it."""


class RunRecord(NamedTuple):
    sample: int
    key: bytes
    inputs: bytes
    """Little-endian doubles."""
    state: RunState
    names: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    seconds: float | None = None
    folder: str | None = None
    """Relative to the output folder."""
    reason: str | None = None
    log: str | None = None
    fields: tuple[FieldRecord, ...] = ()
    """The outputs that are fields. `names` and `values` hold the others."""


@dataclass(frozen=True)
class RunBlock:
    """Many successful runs with the same outputs. Each array has a row per run."""

    samples: IndexArray
    inputs: FloatArray
    outputs: dict[str, FloatArray]
    seconds: FloatArray
    """NaN where unknown."""
    geometries: dict[str, bytes]
    """Of the outputs that are fields."""

    def __getitem__(self, rows: IndexArray | BoolArray) -> "RunBlock":
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return RunBlock(
            self.samples[rows], self.inputs[rows], outputs, self.seconds[rows], self.geometries
        )

    @staticmethod
    def of(records: Iterable[RunRecord]) -> Iterator["RunBlock"]:
        """The successes among these, in order. Neighbours with the same outputs share a block."""
        for (names, geometries), group in itertools.groupby(
            (record for record in records if record.state == RunState.SUCCEEDED),
            lambda record: (record.names, [(f.name, f.geometry) for f in record.fields]),
        ):
            runs = list(group)
            outputs = dict(zip(names, np.array([run.values for run in runs]).T, strict=True))
            for place, (name, _) in enumerate(geometries):
                outputs[name] = stacked([run.fields[place].values for run in runs])
            yield RunBlock(
                np.array([run.sample for run in runs]),
                stacked([run.inputs for run in runs]),
                outputs,
                np.array([run.seconds for run in runs], dtype=float),
                dict(geometries),
            )


def stacked(rows: list[bytes]) -> FloatArray:
    return np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), len(rows[0]) // 8)
