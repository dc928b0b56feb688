"""The `vtu` parser: a point probe in VTU, PVTU and PVD files."""

import importlib.util
import math
from pathlib import Path
from typing import Annotated, Any, Literal
from xml.etree import ElementTree

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import OutputMissing, RunFailed
from queens_lite.common.text import suggestion
from queens_lite.plugins.options import Text, refuse

from .base import FileParser
from .cells import interpolate


class VtuParser(FileParser):
    """Reads a point array at a point of a .vtu, .pvtu or .pvd file."""

    array: Text
    point: Annotated[list[float], Field(min_length=1, max_length=3)]
    """At a node; or anywhere in linear cells."""
    component: Literal["x", "y", "z", "magnitude"] | PositiveInt | None = None
    """Of a vector or tensor; a number counts from 1."""
    time: float | None = None
    """A step of a .pvd file. Default: the last."""
    tolerance: PositiveFloat | None = None
    """How near a node counts as the point. Default: a millionth of the mesh's size."""

    def model_post_init(self, _context: Any) -> None:
        if not importlib.util.find_spec("meshio"):
            raise refuse("type", "this parser needs the meshio package: pip install meshio.")

    def files(self) -> list[str]:
        return [self.file] if self.file.endswith(".vtu") else ["**/*.pvd", "**/*.pvtu", "**/*.vtu"]

    def parse(self, folder: Path) -> float:
        meshes = [self._mesh(piece) for piece in self._pieces(self.locate(folder))]
        values = np.ravel(self._probe([mesh for mesh in meshes if mesh is not None]))
        if not np.isfinite(values).all():
            raise RunFailed(f"'{self.array}' is {values} at {self.point} in {self.file}")
        if self.component == "magnitude":
            return float(np.linalg.norm(values))
        if self.component is None and len(values) > 1:
            raise RunFailed(f"'{self.array}' has {len(values)} components. Give `component`")
        chosen = self.component or 1
        place = "xyz".index(chosen) if isinstance(chosen, str) else chosen - 1
        if place >= len(values):
            raise RunFailed(f"'{self.array}' has {len(values)} components, so no {chosen}")
        return float(values[place])

    def _pieces(self, path: Path) -> list[Path]:
        if not path.is_file():
            raise OutputMissing(f"{self.file} lists {path.name}, which the run did not leave")
        if path.suffix not in (".pvd", ".pvtu"):
            return [path]
        try:
            root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise RunFailed(f"{path.name} is cut off or is no XML: {error}") from None
        names = [piece.get("Source", "") for piece in root.iter("Piece")]
        if steps := [
            (float(s.get("timestep", 0)), s.get("file", "")) for s in root.iter("DataSet")
        ]:
            wanted = max(steps)[0] if self.time is None else self.time
            names = [name for time, name in steps if math.isclose(time, wanted, rel_tol=1e-6)]
            if not names:
                raise RunFailed(
                    f"{path.name} has no step at {wanted:g}; it ends at {max(steps)[0]:g}"
                )
        return [piece for name in names for piece in self._pieces(path.parent / name)]

    def _mesh(self, path: Path) -> Any:
        import meshio

        with path.open("rb") as file:
            head = file.read(2000)
        if b'NumberOfPoints="0"' in head and path.stat().st_size < 20_000:
            return None  # A rank that owns no part of this field.
        try:
            mesh = meshio.vtu.read(str(path))
        except Exception as error:
            raise RunFailed(f"{path.name} is cut off or is no VTU file: {error!r}") from None
        if self.array not in mesh.point_data:
            remedy = suggestion(self.array, mesh.point_data)
            raise RunFailed(f"{path.name} has no point array '{self.array}'. {remedy}")
        return mesh

    def _probe(self, meshes: list[Any]) -> FloatArray:
        if not meshes:
            raise RunFailed(f"{self.file} holds no mesh")
        nodes = np.vstack([mesh.points for mesh in meshes]).astype(float)
        point = np.array([*self.point, 0, 0][: nodes.shape[1]])
        distances = np.linalg.norm(nodes - point, axis=1)
        tolerance = self.tolerance or 1e-6 * float(np.ptp(nodes, axis=0).max())
        if distances.min() <= tolerance:
            values = np.concatenate([mesh.point_data[self.array] for mesh in meshes])
            return np.asarray(values[distances.argmin()], dtype=float)
        for mesh in meshes:
            for block in mesh.cells:
                if found := interpolate(block.type, mesh.points[block.data], point, tolerance):
                    cell, weights = found
                    return np.asarray(weights @ mesh.point_data[self.array][block.data[cell]])
        raise RunFailed(
            f"{self.point} is on no node and in no linear cell of {self.file}; the nearest node is "
            f"{nodes[distances.argmin()].tolist()}"
        )
