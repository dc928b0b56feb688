"""Half of a box-shaped channel with a box-shaped wall on its floor, meshed with hexahedra."""

from collections import defaultdict
from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from netgen import meshing

from .spaces import Vector

# Netgen's order of a hexahedron's corners, and the corners of its faces by axis and side.
_CORNERS = np.array(
    [[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 1, 0]]
)
_FACES = {
    (0, -1): [0, 1, 2, 3],
    (0, 1): [4, 7, 6, 5],
    (1, -1): [0, 4, 5, 1],
    (1, 1): [3, 2, 6, 7],
    (2, -1): [0, 3, 7, 4],
    (2, 1): [1, 5, 6, 2],
}
_OUTER_BOUNDARIES = {(0, -1): "inflow", (0, 1): "outflow", (2, -1): "symmetry"}


@dataclass(frozen=True)
class Geometry:
    """The whole channel: x from 0 to `length`, and y and z centred on 0."""

    length: float
    height: float
    width: float
    wall_position: float
    wall_thickness: float
    wall_height: float
    wall_width: float


@dataclass(frozen=True)
class Resolution:
    """Cells measure `edge_size` at the wall's edges and grow away from them by about `growth`."""

    edge_size: float
    growth: float
    max_cell_height: float
    cells_across_wall: int

    def distances(self, length: float, max_size: float = np.inf) -> Vector:
        """Distances of the grid lines from an edge, from 0 to `length`."""
        distance = length * np.linspace(0, 1, 1001) ** 2
        middle = (distance[1:] + distance[:-1]) / 2
        size = np.minimum(self.edge_size + np.log(self.growth) * middle, max_size)
        cells = np.append(0, np.cumsum(np.diff(distance) / size))
        count = max(1, round(cells[-1]))
        return np.asarray(np.interp(np.linspace(0, cells[-1], count + 1), cells, distance))


class Channel:
    """Grid lines along x, y and z, and the first and last line of the wall along each."""

    def __init__(self, geometry: Geometry, resolution: Resolution) -> None:
        front = geometry.wall_position - geometry.wall_thickness / 2
        back = front + geometry.wall_thickness
        top = geometry.wall_height - geometry.height / 2
        side = geometry.wall_width / 2
        graded, max_height = resolution.distances, resolution.max_cell_height

        upstream = front - graded(front)[:0:-1]
        across = np.linspace(front, back, resolution.cells_across_wall + 1)
        downstream = back + graded(geometry.length - back)[1:]
        below = top - graded(geometry.wall_height, max_height)[:0:-1]
        above = top + graded(geometry.height / 2 - top, max_height)
        inside = side - graded(side)[:0:-1]
        beside = side + graded(geometry.width / 2 - side)
        self.lines = [
            np.concatenate(parts)
            for parts in ((upstream, across, downstream), (below, above), (inside, beside))
        ]
        first = len(upstream)
        self.wall = [(first, first + len(across) - 1), (0, len(below)), (0, len(inside))]

    def mesh(self) -> ng.Mesh:
        points = np.stack(np.meshgrid(*self.lines, indexing="ij"), axis=-1)
        numbers = np.arange(points.size // 3, dtype=np.int32).reshape(points.shape[:3])
        solid = np.zeros([len(lines) - 1 for lines in self.lines], dtype=bool)
        solid[tuple(slice(*span) for span in self.wall)] = True
        cells = np.indices(solid.shape).reshape(3, -1).T
        corners = numbers[tuple((cells[:, None] + _CORNERS).transpose(2, 0, 1))]
        is_solid = solid.ravel()

        faces = defaultdict(list)
        for (axis, side), face in _FACES.items():
            outer = cells[:, axis] == (0 if side < 0 else solid.shape[axis] - 1)
            name = _OUTER_BOUNDARIES.get((axis, side), "noslip")
            clamped = outer & is_solid & (name == "noslip")
            wetted = ~outer & is_solid & ~np.roll(solid, -side, axis).ravel()
            for boundary, chosen in (name, outer & ~clamped), ("clamp", clamped):
                faces[boundary].append(corners[chosen][:, face])
            faces["interface"].append(corners[wetted][:, face])

        mesh = meshing.Mesh(dim=3)
        mesh.AddPoints(points.reshape(-1, 3))
        regions = [(3, "fluid", corners[~is_solid]), (3, "solid", corners[is_solid])]
        regions += [(2, name, np.concatenate(parts)) for name, parts in faces.items()]
        for dim, name, elements in regions:
            index = mesh.AddRegion(name, dim=dim)
            mesh.AddElements(dim=dim, index=index, data=np.ascontiguousarray(elements), base=0)
        return ng.Mesh(mesh)

    def wall_nodes(self) -> Vector:
        """Coordinates of the wall's quadratic nodes, indexed [y, z, x] with y from the top down.

        In this order the node at the middle of the top edge keeps its number as y and z refine.
        """
        x, y, z = (
            np.interp(np.arange(2 * first, 2 * last + 1) / 2, np.arange(len(lines)), lines)
            for lines, (first, last) in zip(self.lines, self.wall, strict=True)
        )
        grid_y, grid_z, grid_x = np.meshgrid(y[::-1], z, x, indexing="ij")
        return np.stack([grid_x, grid_y, grid_z], axis=-1)
