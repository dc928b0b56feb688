"""The wall's displacement, as a history for post_monitor and as BACI's runtime VTK files."""

from html import escape
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .spaces import Vector

_VTK_HEXAHEDRON = 12
# VTK's order of corners, as offsets into the nodes' [y, z, x] grid, in which y runs downwards.
_CORNERS = np.array(
    [[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 1, 0]]
)
_VECTORS = 'type="Float64" NumberOfComponents="3"'


class StructureOutput:
    def __init__(self, prefix: Path, nodes: Vector) -> None:
        self._prefix = prefix
        self._nodes = nodes
        self._datasets: list[str] = []
        self._history = Path(f"{prefix}.result.structure")
        self._history.write_text("")

    def append_history(self, step: int, time: float, displacement: Vector) -> None:
        """One line per step: its number, the time, and three components for each node."""
        with self._history.open("a") as file:
            print(step, time, _words(displacement), file=file)

    def write_vtk(self, step: int, time: float, displacement: Vector) -> None:
        """A .vtu for the only rank, a .pvtu that lists it, and the .pvd that lists all steps."""
        folder = Path(f"{self._prefix}-vtk-files")
        folder.mkdir(exist_ok=True)
        name = f"structure-{step:05d}"
        _write_xml(folder / f"{name}-0.vtu", "UnstructuredGrid", self._piece(displacement))
        _write_xml(
            folder / f"{name}.pvtu",
            "PUnstructuredGrid",
            f'<PPointData><PDataArray Name="displacement" {_VECTORS}/></PPointData>\n'
            f"<PPoints><PDataArray {_VECTORS}/></PPoints>\n"
            f'<Piece Source="{name}-0.vtu"/>',
        )
        file = escape(f"{folder.name}/{name}.pvtu")
        self._datasets.append(f'<DataSet timestep="{time}" group="" part="0" file="{file}"/>')
        _write_xml(Path(f"{self._prefix}-structure.pvd"), "Collection", "\n".join(self._datasets))

    def _piece(self, displacement: Vector) -> str:
        """Each quadratic cell appears as eight linear ones, so that every node is a point."""
        shape = self._nodes.shape[:3]
        origins = np.indices([size - 1 for size in shape]).reshape(3, -1, 1)
        cells = np.ravel_multi_index(tuple(origins + _CORNERS.T[:, None]), shape)
        count = len(cells)
        return "\n".join(
            [
                f'<Piece NumberOfPoints="{len(displacement)}" NumberOfCells="{count}">',
                f"<Points>{_array('points', _VECTORS, self._nodes)}</Points>",
                "<Cells>",
                _array("connectivity", 'type="Int64"', cells),
                _array("offsets", 'type="Int64"', 8 * np.arange(1, count + 1)),
                _array("types", 'type="UInt8"', np.full(count, _VTK_HEXAHEDRON)),
                "</Cells>",
                f"<PointData>{_array('displacement', _VECTORS, displacement)}</PointData>",
                "</Piece>",
            ]
        )


def _words(array: NDArray[np.generic]) -> str:
    return " ".join(map(repr, array.ravel().tolist()))


def _array(name: str, attributes: str, array: NDArray[np.generic]) -> str:
    return f'<DataArray Name="{name}" {attributes} format="ascii">{_words(array)}</DataArray>'


def _write_xml(path: Path, kind: str, body: str) -> None:
    path.write_text(
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="0.1">\n'
        f"<{kind}>\n{body}\n</{kind}>\n</VTKFile>\n",
        encoding="utf-8",
    )
