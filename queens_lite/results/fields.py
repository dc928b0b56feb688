"""The files of outputs that are fields: fields.csv, and a VTU file for each mesh."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import FloatArray
from queens_lite.common.codec import key_text
from queens_lite.common.outputs import Mesh
from queens_lite.results.files import write_table
from queens_lite.statistics.fields import FieldDistribution
from queens_lite.store import Geometry
from queens_lite.store.paths import OutputFolder
from queens_lite.system.files import replacing

_VTK_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def write_fields(
    output: OutputFolder,
    fields: Mapping[str, FieldDistribution],
    geometries: Mapping[str, Geometry],
) -> None:
    """A field has empty cells under the coordinates that only others have."""
    for earlier in output.meshes.glob("*.vtu"):
        earlier.unlink()
    heads, statistics, stems = [], [], set()
    for name, field in fields.items():
        geometry, size = geometries[name], len(field.mean.estimate)
        statistics.append(own := _statistics(field))
        head = {"output": np.full(size, name), "point": np.arange(size)}
        for axis, values in zip(geometry.grid.axes, geometry.grid.coordinates.T, strict=True):
            head[f"{axis}_coordinate" if axis in head | own else axis] = values
        heads.append(head)
        if geometry.mesh:
            stem = re.sub(r"[^\w-]+", "_", name)[:50]
            stem += f".{len(heads)}" if stem.casefold() in stems else ""
            stems.add(stem.casefold())
            output.meshes.mkdir(exist_ok=True)
            _write_mesh(output.meshes / f"{stem}.vtu", geometry.mesh, own)
    write_table(output.fields, [*_stacked(heads), *_stacked(statistics)])


def _statistics(field: FieldDistribution) -> dict[str, FloatArray]:
    bands = {"mean": field.mean, "std": field.std}
    bands |= {f"quantile_{key_text(level)}": band for level, band in field.quantiles.items()}
    return {
        name + end: values
        for name, band in bands.items()
        for end, values in (("", band.estimate), ("_lower", band.lower), ("_upper", band.upper))
    }


def _stacked(parts: list[dict[str, NDArray[Any]]]) -> list[tuple[str, NDArray[Any]]]:
    gaps = [np.full(len(next(iter(part.values()))), np.nan) for part in parts]
    return [
        (name, np.concatenate([part.get(name, gap) for part, gap in zip(parts, gaps, strict=True)]))
        for name in dict.fromkeys(name for part in parts for name in part)
    ]


def _write_mesh(path: Path, mesh: Mesh, arrays: Mapping[str, FloatArray]) -> None:
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    piece = SubElement(
        SubElement(root, "UnstructuredGrid"),
        "Piece",
        NumberOfPoints=str(len(mesh.points)),
        NumberOfCells=str(len(mesh.types)),
    )
    points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    sections: dict[str, Mapping[str, NDArray[Any]]] = {
        "Points": {"Points": points},
        "Cells": {"connectivity": mesh.connectivity, "offsets": mesh.offsets, "types": mesh.types},
        "CellData" if mesh.on_cells else "PointData": arrays,
    }
    for tag, named in sections.items():
        section = SubElement(piece, tag)
        for name, values in named.items():
            kind, layout = _VTK_TYPES[values.dtype.kind]
            data, width = values.astype(layout).tobytes(), "3" if tag == "Points" else "1"
            array = SubElement(
                section,
                "DataArray",
                type=kind,
                Name=name,
                NumberOfComponents=width,
                format="binary",
            )
            array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    with replacing(path) as scratch:
        ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)
