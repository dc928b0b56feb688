"""The subset of BACI's input that this solver understands. Anything else is refused."""

import math
import re
from dataclasses import dataclass

from .channel import Geometry, Resolution
from .coupling import Convergence
from .dat import Entries, split_sections
from .errors import InputError
from .fluid import FluidMaterial
from .solid import SolidMaterial

_VTK = "IO/RUNTIME VTK OUTPUT"
_KEYS = {
    "PROBLEM TYP": "PROBLEMTYP",
    "FSI DYNAMIC": "COUPALGO TIMESTEP NUMSTEP MAXTIME",
    "FSI DYNAMIC/MONOLITHIC SOLVER": "ITEMAX TOL_VEL_INC_L2 TOL_PRE_INC_L2 TOL_DIS_INC_L2",
    "CHANNEL GEOMETRY": "LENGTH HEIGHT WIDTH WALL_POSITION WALL_THICKNESS WALL_HEIGHT WALL_WIDTH",
    "CHANNEL MESH": "EDGE_SIZE GROWTH MAX_CELL_HEIGHT CELLS_ACROSS_WALL",
    "BLOCK ITERATION": "FLUID_MATRIX",
    _VTK: "INTERVAL_STEPS",
}
_SECTIONS = [*_KEYS, "MATERIALS", "FUNCT1", "TITLE", "END"]
_OPTIONAL_SECTIONS = {"BLOCK ITERATION", _VTK, "TITLE", "END"}
_MATERIAL_KEYS = {
    "MAT_fluid": "DYNVISCOSITY DENSITY",
    "MAT_ElastHyper": "NUMMAT MATIDS DENS",
    "ELAST_CoupNeoHooke": "YOUNG NUE",
}


@dataclass(frozen=True)
class Case:
    geometry: Geometry
    resolution: Resolution
    fluid: FluidMaterial
    solid: SolidMaterial
    inflow: str
    times: list[float]
    convergence: Convergence
    newton: bool
    vtk_interval: int | None


def read_case(text: str) -> Case:
    sections = split_sections(text)
    if unknown := [name for name in sections if name not in _SECTIONS]:
        raise InputError(f"section {unknown[0]} is not supported; use {', '.join(_SECTIONS)}")
    if missing := [name for name in _SECTIONS if name not in {*sections, *_OPTIONAL_SECTIONS}]:
        raise InputError(f"section {missing[0]} is missing")
    if sections.get("END"):
        raise InputError("there is text after END")
    entries = {
        name: Entries(name, sections[name], keys)
        for name, keys in _KEYS.items()
        if name in sections
    }
    entries["PROBLEM TYP"].choice("PROBLEMTYP", "Fluid_Structure_Interaction")
    # Its block iteration converges to the monolithic solution.
    entries["FSI DYNAMIC"].choice("COUPALGO", "iter_monolithicstructuresplit")
    solver, mesh = entries["FSI DYNAMIC/MONOLITHIC SOLVER"], entries["CHANNEL MESH"]
    block = entries.get("BLOCK ITERATION")
    fluid, solid = _materials(sections["MATERIALS"])
    return Case(
        geometry=_geometry(entries["CHANNEL GEOMETRY"]),
        resolution=Resolution(
            edge_size=mesh.number("EDGE_SIZE"),
            growth=mesh.number("GROWTH", above=1),
            max_cell_height=mesh.number("MAX_CELL_HEIGHT"),
            cells_across_wall=mesh.count("CELLS_ACROSS_WALL"),
        ),
        fluid=fluid,
        solid=solid,
        inflow=_inflow(sections["FUNCT1"]),
        times=_times(entries["FSI DYNAMIC"]),
        convergence=Convergence(
            velocity=solver.number("TOL_VEL_INC_L2", below=1),
            pressure=solver.number("TOL_PRE_INC_L2", below=1),
            displacement=solver.number("TOL_DIS_INC_L2", below=1),
            max_iterations=solver.count("ITEMAX"),
        ),
        newton=block is not None and block.choice("FLUID_MATRIX", "Stokes", "Newton") == "Newton",
        vtk_interval=entries[_VTK].count("INTERVAL_STEPS") if _VTK in entries else None,
    )


def _geometry(entries: Entries) -> Geometry:
    length, height, width = (entries.number(key) for key in ("LENGTH", "HEIGHT", "WIDTH"))
    thickness = entries.number("WALL_THICKNESS", below=length)
    return Geometry(
        length=length,
        height=height,
        width=width,
        wall_position=entries.number("WALL_POSITION", thickness / 2, length - thickness / 2),
        wall_thickness=thickness,
        wall_height=entries.number("WALL_HEIGHT", below=height),
        wall_width=entries.number("WALL_WIDTH", below=width),
    )


def _times(entries: Entries) -> list[float]:
    """Steps of TIMESTEP, until NUMSTEP are done or MAXTIME is reached."""
    step, end = entries.number("TIMESTEP"), entries.number("MAXTIME")
    count = min(entries.count("NUMSTEP"), math.ceil(end / step * (1 - 1e-12)))
    return [min(number * step, end) for number in range(1, count + 1)]


def _inflow(lines: list[str]) -> str:
    match = re.fullmatch(r"COMPONENT\s+0\s+FUNCTION\s+(.+)", "\n".join(lines))
    if not match:
        raise InputError("FUNCT1 must be the one line 'COMPONENT 0 FUNCTION <expression>'")
    return match[1]


def _materials(lines: list[str]) -> tuple[FluidMaterial, SolidMaterial]:
    materials, ids = {}, {}
    for line in lines:
        words = line.split()
        if len(words) < 3 or words[0] != "MAT" or len(words) % 2 == 0:
            raise InputError(f"MATERIALS: expected 'MAT <id> <kind> KEY value ...', not {line!r}")
        kind = words[2]
        if kind not in _MATERIAL_KEYS:
            raise InputError(f"MATERIALS: {kind} is not supported; use {', '.join(_MATERIAL_KEYS)}")
        pairs = map(" ".join, zip(words[3::2], words[4::2], strict=True))
        materials[kind], ids[kind] = Entries(kind, pairs, _MATERIAL_KEYS[kind]), words[1]
    if not len(lines) == len(set(ids.values())) == len(_MATERIAL_KEYS):
        raise InputError(f"MATERIALS needs one each of {', '.join(_MATERIAL_KEYS)}, with own ids")
    fluid, hyperelastic, summand = (materials[kind] for kind in _MATERIAL_KEYS)
    hyperelastic.choice("NUMMAT", "1")
    hyperelastic.choice("MATIDS", ids["ELAST_CoupNeoHooke"])
    hyperelastic.number("DENS")  # inertia plays no part in a steady state
    return (
        FluidMaterial(fluid.number("DYNVISCOSITY"), fluid.number("DENSITY")),
        SolidMaterial(summand.number("YOUNG"), summand.number("NUE", above=-1, below=0.5)),
    )
