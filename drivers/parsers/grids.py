"""Reading VTU files: through VTK, or through meshio where only that is installed."""

import importlib.util
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import RunFailed

POLYHEDRON = 42
_TIME_NAMES = ("TimeValue", "TIME", "Time", "time")
NEEDS_VTK = "needs the vtk package: pip install vtk"


@dataclass(frozen=True)
class Grid:
    points: FloatArray
    connectivity: NDArray[np.int64]
    offsets: NDArray[np.int64]
    """Where each cell begins in `connectivity`, and where the last one ends."""
    types: NDArray[np.uint8]
    arrays: dict[str, dict[str, NDArray[Any]]]
    """Under `point` and `cell`, by name."""
    time: float | None = None
    source: Any = field(default=None, repr=False)
    """VTK's own object, which knows the shape functions of every cell."""

    def corners(self, cell: int) -> NDArray[np.int64]:
        return self.connectivity[self.offsets[cell] : self.offsets[cell + 1]]

    def over_cells(self, reduction: np.ufunc) -> FloatArray:
        """The reduction of each cell's coordinates, one axis at a time to spare memory."""
        if not len(self.types):
            return np.empty((0, 3))
        starts = np.minimum(self.offsets[:-1], len(self.connectivity) - 1)
        return np.column_stack(
            [reduction.reduceat(x[self.connectivity], starts) for x in self.points.T]
        )

    @cached_property
    def boxes(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's lowest and highest corner. A curved cell can bulge beyond its nodes."""
        low, high = self.over_cells(np.minimum), self.over_cells(np.maximum)
        is_curved = (self.types > 20) & (self.types != POLYHEDRON)
        margin = (0.25 * is_curved * (high - low).max(axis=1, initial=0))[:, None]
        return low - margin, high + margin


def has_reader() -> bool:
    return any(map(importlib.util.find_spec, ("vtkmodules", "meshio")))


def read_grid(path: Path) -> Grid | None:
    """None for the file of a rank that owns no part of the mesh."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1000))
        if b"</VTKFile>" not in file.read():
            raise RunFailed(f"{path.name} is cut off or is no VTU file")
    return _with_vtk(path) if importlib.util.find_spec("vtkmodules") else _with_meshio(path)


def _with_vtk(path: Path) -> Grid | None:
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    vtk_to_numpy: Any = numpy_support.vtk_to_numpy
    # VTK raises nothing. It prints its errors, and goes on with what it has.
    messages, usual = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(messages)
    try:
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
    finally:
        vtkOutputWindow.SetInstance(usual)
    if error := re.search(r"ERROR.*\n(?:vtk\w+ \(\w+\): )?(.*)", messages.GetOutput()):
        raise RunFailed(f"{path.name} is cut off or is no VTU file: {error[1]}")
    grid = reader.GetOutput()
    if grid.HasAnyGhostCells():  # Copies of another piece's cells, often with stale values.
        whole, grid = grid, grid.NewInstance()
        grid.DeepCopy(whole)
        grid.RemoveGhostCells()
    if not grid.GetNumberOfPoints():
        return None

    def arrays(data: Any) -> dict[str, NDArray[Any]]:
        found = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        return {
            a.GetName(): vtk_to_numpy(a)
            for a in found
            if a.GetNumberOfTuples() and a.GetDataTypeSize()
        }

    connectivity, offsets, types = np.empty(0), np.zeros(1), np.empty(0)
    if grid.GetNumberOfCells():
        connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
        offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
        types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.uint8)
    return _checked(
        path,
        Grid(
            vtk_to_numpy(grid.GetPoints().GetData()).astype(float),
            connectivity.astype(np.int64),
            offsets.astype(np.int64),
            types.astype(np.uint8),
            {"point": arrays(grid.GetPointData()), "cell": arrays(grid.GetCellData())},
            _time(arrays(grid.GetFieldData())),
            grid,
        ),
    )


def _with_meshio(path: Path) -> Grid | None:
    import meshio
    from meshio._vtk_common import meshio_to_vtk_type

    pieces = re.findall(rb"<Piece\s[^>]*NumberOfPoints=.(\d+)", path.read_bytes())
    if pieces and not any(map(int, pieces)):
        return None
    if len(pieces) > 1:
        raise RunFailed(f"{path.name} has several pieces, which {NEEDS_VTK}")
    try:
        mesh = meshio.vtu.read(str(path))
    except Exception as error:
        raise RunFailed(
            f"meshio cannot read {path.name} ({error!r}). It may be cut off, or it {NEEDS_VTK}"
        ) from None
    if any(flags.any() for flags in mesh.cell_data.get("vtkGhostType", ())):
        raise RunFailed(f"{path.name} has ghost cells, which {NEEDS_VTK}")
    blocks = [block for block in mesh.cells if block.type in meshio_to_vtk_type]
    is_whole = len(blocks) == len(mesh.cells)
    corners = [b.data[:, [0, 2, 1, 3, 5, 4]] if b.type == "wedge" else b.data for b in blocks]
    sizes = [size for cells in corners for size in [cells.shape[1]] * len(cells)]
    types = [kind for block in blocks for kind in [meshio_to_vtk_type[block.type]] * len(block)]
    on_cells = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if is_whole}
    return _checked(
        path,
        Grid(
            np.pad(mesh.points.astype(float), [(0, 0), (0, 3 - mesh.points.shape[1])]),
            np.concatenate([np.empty(0), *(cells.ravel() for cells in corners)]).astype(np.int64),
            np.cumsum([0, *sizes]),
            np.array(types, dtype=np.uint8),
            {"point": mesh.point_data, "cell": on_cells},
            _time(mesh.field_data),
        ),
    )


def _time(arrays: dict[str, NDArray[Any]]) -> float | None:
    return next((float(arrays[name].flat[0]) for name in _TIME_NAMES if name in arrays), None)


def _checked(path: Path, grid: Grid) -> Grid:
    nodes = grid.connectivity
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(grid.points):
        raise RunFailed(f"{path.name} is damaged: its cells name points that it lacks")
    return grid
