"""The `vtu` parser: probes, lines and whole arrays in VTU, PVTU and PVD files."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal
from xml.etree import ElementTree

import numpy as np
from pydantic import Field, PositiveFloat

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import OutputMissing, RunFailed
from queens_lite.common.outputs import FieldOutput, Output
from queens_lite.common.text import counted, suggestion
from queens_lite.plugins.options import Options, Text, refuse

from .base import FileParser, read_once
from .components import Component, component_of
from .grids import NEEDS_VTK, Grid, has_reader, read_grid
from .probes import MeshArray
from .reductions import REDUCTIONS, Reduction

# Of an array's largest value. Copies of one node differ by less, even in single precision.
_AGREEMENT = 1e-5
Point = Annotated[list[float], Field(min_length=1, max_length=3)]


def _in_space(point: list[float]) -> FloatArray:
    return np.array([*point, 0, 0][:3], dtype=float)


class Line(Options):
    """Evenly spaced points, with both ends."""

    start: Point
    stop: Point
    num: int = Field(ge=2, le=100_000)


class VtuParser(FileParser):
    """Reads an array of a .vtu, .pvtu or .pvd file: at points, along a line, or whole."""

    array: Text
    point: Point | None = None
    """At a node, or anywhere in a cell."""
    points: Annotated[list[Point], Field(min_length=1)] | None = None
    """Several points, which give a field."""
    line: Line | None = None
    """{start, stop, num}, which gives a field."""
    reduce: Reduction | None = None
    """Over the points, or over the whole array. With `point`, over the steps of a .pvd file."""
    component: Component | None = None
    """Of a vector or tensor; a number counts from 1."""
    data: Literal["point", "cell"] | None = None
    """Which array, if both kinds have this name. Default: the point array."""
    time: float | None = None
    """A step of a .pvd file, or the time that another file must state. Default: the last."""
    tolerance: PositiveFloat | None = None
    """How near a node counts as the point. Default: a millionth of the mesh's size."""
    on_jump: Literal["mean", "min", "max"] | None = None
    """What to take where the nodes or cells that meet at a point disagree."""

    def model_post_init(self, _context: Any) -> None:
        if not has_reader():
            raise refuse("type", f"this parser {NEEDS_VTK}.")
        given = [key for key in ("point", "points", "line") if getattr(self, key)]
        if len(given) > 1:
            raise refuse(given[1], f"cannot go with `{given[0]}`. Remove one.")
        if not given and not self.reduce:
            raise refuse("point", "this key is missing. Add it, or `points`, `line` or `reduce`.")
        if self.point and self.reduce and self.time is not None:
            raise refuse("time", "picks one step, so it cannot go with `point` and `reduce`.")

    def files(self) -> list[str]:
        return [self.file] if self.file.endswith(".vtu") else ["**/*.pvd", "**/*.pvtu", "**/*.vtu"]

    def _misread_before(self) -> str | None:
        if not self.point or self.reduce:
            return None
        return (
            "a VTU file was misread if it had several pieces, if nodes with different values met "
            "at the point, or if it was of another time than `time`"
        )

    def parse(self, folder: Path) -> Output:
        field = self._history(folder) if self.point and self.reduce else self._snapshot(folder)
        if self.reduce == "all" or not (self.reduce or self.point):
            return field
        values = np.asarray(field.values)
        if self.reduce == "mean" and not (self.point or self.points or self.line):
            # Pieces repeat the nodes that they share, so the number of ranks would move the mean.
            places = np.unique(np.asarray(field.coordinates), axis=0, return_inverse=True)[
                1
            ].ravel()
            values = np.bincount(places, values) / np.bincount(places)
        return float(REDUCTIONS[self.reduce or "last"](values))

    def _source(self, folder: Path) -> str:
        paths = self._step(self.locate(folder))
        array = self._array(folder, paths)
        names = (
            str(paths[0].relative_to(folder)) if paths[0].is_relative_to(folder) else paths[0].name
        )
        names += f" and {counted(len(paths) - 1, 'more piece')}" if len(paths) > 1 else ""
        kind = "cell" if array.on_cells else "point"
        place = f", {array.at(_in_space(self.point), self.tolerance)[1]}" if self.point else ""
        return f"{names}, {kind} array '{self.array}'{place}"

    def _history(self, folder: Path) -> FieldOutput:
        path = self.locate(folder)
        if not (steps := self._listed(path)[1]):
            raise RunFailed(f"{path.name} has no time steps. Name a .pvd file, or remove `reduce`")
        arrays = (
            self._array(folder, self._pieces(steps[time]), keep=False) for time in sorted(steps)
        )
        values = [self._probe(array, _in_space(self.point or [])) for array in arrays]
        return FieldOutput(np.array(values), np.array(sorted(steps)), ("time",), own_steps=True)

    def _snapshot(self, folder: Path) -> FieldOutput:
        array = self._array(folder, self._step(path := self.locate(folder)))
        if self.time is not None and path.suffix != ".pvd":
            self._check_time(path, array.grids[0].time, self.time)
        if self.line:
            points = np.linspace(
                _in_space(self.line.start), _in_space(self.line.stop), self.line.num
            )
        elif given := self.points or (self.point and [self.point]):
            points = np.array([_in_space(point) for point in given])
        else:
            if array.repeats_a_mesh():
                raise RunFailed(
                    f"{self.file} lists several files with the same mesh for one time, so they "
                    "are no pieces. Name the one that you want as `file`"
                )
            points = array.places()
            values = self._finite(self._component(array.values), points)
            return FieldOutput(values, *_varying_axes(points), mesh=array.mesh())
        values = np.array([self._probe(array, point) for point in points])
        coordinates, axes = _varying_axes(points)
        if self.line and len(axes) > 1:
            coordinates, axes = np.linalg.norm(points - points[0], axis=1), ("distance",)
        return FieldOutput(values, coordinates, axes)

    def _check_time(self, path: Path, stated: float | None, wanted: float) -> None:
        if stated is None:
            raise RunFailed(
                f"{path.name} states no time, so it cannot be shown to be of time {wanted:g}. "
                "Remove `time`, or name a .pvd file"
            )
        if not math.isclose(stated, wanted, rel_tol=1e-6):
            raise RunFailed(f"{path.name} is of time {stated:g}, not {wanted:g}")

    def _probe(self, array: MeshArray, point: FloatArray) -> float:
        try:
            claims = array.at(point, self.tolerance)[0]
        except RunFailed as error:
            raise RunFailed(f"{self.file}: {error}") from None
        values = self._finite(self._component(claims), np.tile(point, (len(claims), 1)))
        if np.ptp(values) == 0 or np.ptp(values) <= _AGREEMENT * array.largest:
            return float(np.linalg.norm(claims[0]) if self.component == "magnitude" else values[0])
        if self.on_jump is None:
            raise RunFailed(
                f"'{self.array}' jumps from {values.min():g} to {values.max():g} at "
                f"{point.tolist()} in {self.file}. Move the point into one cell, or give "
                "`on_jump: mean`, `min` or `max`"
            )
        return float(REDUCTIONS[self.on_jump](values))

    def _component(self, values: FloatArray) -> FloatArray:
        if self.component == "magnitude":
            return np.asarray(np.linalg.norm(values, axis=1))
        return values[:, component_of(self.component, values.shape[1], f"'{self.array}'")]

    def _finite(self, values: FloatArray, points: FloatArray) -> FloatArray:
        for place in np.flatnonzero(~np.isfinite(values))[:1]:
            raise RunFailed(
                f"'{self.array}' is {values[place]} at {points[place].tolist()} in {self.file}"
            )
        return values

    def _array(self, folder: Path, paths: list[Path], keep: bool = True) -> MeshArray:
        """Without `keep`, the files are not remembered: all steps together may be huge."""

        def load() -> list[Grid]:
            return [grid for grid in map(read_grid, paths) if grid is not None]

        versions = tuple((path, path.stat().st_size, path.stat().st_ctime_ns) for path in paths[1:])
        grids = read_once(folder, paths[0], ("vtu", versions), load) if keep else load()
        if not grids:
            raise RunFailed(f"{self.file} holds no mesh")
        kinds = [self.data] if self.data else ["point", "cell"]
        for kind in kinds:
            if all(self.array in grid.arrays[kind] for grid in grids):
                return MeshArray(grids, self.array, on_cells=kind == "cell")
        known = set.intersection(
            *({name for kind in kinds for name in g.arrays[kind]} for g in grids)
        )
        remedy = suggestion(self.array, sorted(known))
        raise RunFailed(f"{self.file} has no {' or '.join(kinds)} array '{self.array}'. {remedy}")

    def _step(self, path: Path) -> list[Path]:
        """The VTU files of the wanted time."""
        if not (steps := self._listed(path)[1]):
            return self._pieces([path])
        wanted = max(steps) if self.time is None else self.time
        nearest = min(steps, key=lambda time: abs(time - wanted))
        if not math.isclose(nearest, wanted, rel_tol=1e-6):
            raise RunFailed(f"{path.name} has no step at {wanted:g}; it ends at {max(steps):g}")
        return self._pieces(steps[nearest])

    def _pieces(self, paths: list[Path]) -> list[Path]:
        found = [piece for path in paths for piece in self._listed(path)[0]]
        if not found:
            raise RunFailed(f"{self.file} holds no mesh")
        return [self._existing(piece) for piece in dict.fromkeys(found)]

    def _existing(self, path: Path) -> Path:
        if not path.is_file():
            raise OutputMissing(f"{self.file} lists {path.name}, which the run did not leave")
        return path

    def _listed(self, path: Path) -> tuple[list[Path], dict[float, list[Path]]]:
        """The pieces of a .pvtu file, and the files of a .pvd file by time."""
        if path.suffix not in (".pvd", ".pvtu"):
            return [path], {}
        steps: dict[float, list[Path]] = {}
        try:
            root = ElementTree.parse(self._existing(path)).getroot()
            for step in root.iter("DataSet"):
                time = float(step.get("timestep") or 0)
                steps.setdefault(time, []).append(path.parent / step.get("file", ""))
        except (ElementTree.ParseError, ValueError) as error:
            raise RunFailed(f"{path.name} is cut off or is no XML: {error}") from None
        return [path.parent / piece.get("Source", "") for piece in root.iter("Piece")], steps


def _varying_axes(points: FloatArray) -> tuple[FloatArray, tuple[str, ...]]:
    """A plane mesh has two coordinates, and a line along an axis one."""
    extents = np.ptp(points, axis=0)
    varies = extents > 1e-6 * extents.max() if extents.any() else np.ones(3, dtype=bool)
    kept = points[:, varies]
    return kept[:, 0] if kept.shape[1] == 1 else kept, tuple(
        np.array(["x", "y", "z"])[varies].tolist()
    )
