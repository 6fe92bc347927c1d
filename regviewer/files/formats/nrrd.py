"""NRRD, as one file or as a .nhdr header with its data beside it, and 3D Slicer's names of segments."""

from __future__ import annotations

import bz2
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.formats.axes import (
    MILLIMETRES,
    NO_ORIENTATION,
    NO_PIXEL_SIZE,
    file_placement,
    grid_from_file,
    padded_matrix,
)
from regviewer.files.formats.block import Block, body_beside, frames_from, header_lines, write_block
from regviewer.files.source import ReadFrames, Source, check_size
from regviewer.images.image import Image, ImageInfo, Label

TYPES = {  # the first name of each is the one that is written
    "i1": ("int8", "signed char"),
    "u1": ("uint8", "uchar", "unsigned char"),
    "i2": ("int16", "short", "signed short"),
    "u2": ("uint16", "ushort", "unsigned short"),
    "i4": ("int32", "int", "signed int"),
    "u4": ("uint32", "uint", "unsigned int"),
    "i8": ("int64", "longlong", "long long", "signed long long"),
    "u8": ("uint64", "ulonglong", "unsigned long long"),
    "f4": ("float",),
    "f8": ("double",),
}
LPS_SIGNS = {"lps": (1, 1, 1), "ras": (-1, -1, 1), "las": (1, -1, 1)}
SPATIAL_KINDS = ("domain", "space", "???", "none")


def open_source(path: Path) -> Source:
    fields, pairs, end = _read_header(path)
    sizes = [int(size) for size in fields["sizes"].split()]
    check_size(sizes[::-1][:3])
    kinds = fields.get("kinds", "").lower().split() or ["domain"] * len(sizes)
    spatial, matrix, oriented, notes = _placement(fields, kinds)
    grid = grid_from_file([sizes[axis] for axis in spatial], matrix)
    name = re.sub(r"_t$|(?<=short) int$|(?<=long) int$", "", fields["type"].lower())
    code = next((code for code, names in TYPES.items() if name in names), None)
    if code is None:
        raise RegViewerError(f"its voxel type ({name}) is not supported")
    dtype = np.dtype((">" if fields.get("endian", "").lower() == "big" else "<") + code)

    others = [axis for axis in range(len(sizes)) if axis not in spatial]
    colour = next((axis for axis in others if _is_colour(kinds[axis], sizes[axis], code)), None)
    frames = math.prod(sizes[axis] for axis in others if axis != colour)
    if fields.get("datafile"):
        body, end = body_beside(path, fields["datafile"]), 0
    else:
        body = path
    read = frames_from(sizes, spatial, colour, lambda *layout: _reader(fields, body, end, dtype, *layout))
    info = ImageInfo(path, frame_count=frames, oriented=oriented, labels=_labels(pairs), notes=tuple(notes))
    return Source(grid, info, read)


def _read_header(path: Path) -> tuple[dict[str, str], dict[str, str], int]:
    """The fields by name without spaces, the free key-value pairs, and where the header ends."""
    lines, end = header_lines(path, lambda line: not line)
    if not lines or not lines[0].startswith("NRRD"):
        raise RegViewerError("not a NRRD file")
    fields, pairs = {}, {}
    for line in lines[1:]:
        name, colon, value = line.partition(":")
        if value.startswith("="):
            pairs[name] = value[1:]
        elif colon and not name.startswith("#"):
            fields[name.replace(" ", "").lower()] = value.strip()
    if lacking := [name for name in ("type", "sizes", "encoding") if name not in fields]:
        raise RegViewerError(f"its header has no '{lacking[0]}'")
    return fields, pairs, end


def _vectors(fields: dict[str, str], name: str) -> list[list[float] | None]:
    """None stands for an axis that does not move in space."""
    found = re.findall(r"\(([^)]*)\)|none", fields.get(name, "").lower())
    vectors = [[float(part) for part in each.split(",")] if each else None for each in found]
    length = int(
        fields.get("spacedimension", 4 if fields.get("space", "").lower().endswith(("time", "st")) else 3)
    )
    if any(vector and len(vector) != length for vector in vectors):  # as after decimal commas
        raise RegViewerError(f"its header has a position or direction that is not {length} numbers")
    return [vector[:3] if vector and any(np.nan_to_num(vector[:3])) else None for vector in vectors]


def _placement(fields: dict[str, str], kinds: list[str]) -> tuple[list[int], np.ndarray, bool, list[str]]:
    """Which axes are in space, their LPS matrix, whether that is anatomical, and what was odd."""
    notes = []
    if "spacedirections" in fields:
        directions = _vectors(fields, "spacedirections")
        spatial = [axis for axis, vector in enumerate(directions) if vector]
        columns: Any = [directions[axis] for axis in spatial]
        origin = next(iter(_vectors(fields, "spaceorigin")), None) or []
    else:
        spatial = [axis for axis, kind in enumerate(kinds) if kind in SPATIAL_KINDS][:3]
        given = [float(step) for step in fields.get("spacings", "nan " * len(kinds)).split()]
        steps = np.array([given[axis] for axis in spatial])
        notes += [NO_PIXEL_SIZE] * bool(np.isnan(steps).any())
        columns, origin = np.diag(np.nan_to_num(steps, nan=1)), []
    if len(spatial) not in (2, 3):
        raise RegViewerError(f"has {len(spatial)} axes in space, where an image has two or three")

    words = fields.get("space", "").lower().removesuffix("-time").split("-")
    signs = LPS_SIGNS.get("".join(word[0] for word in words) if len(words) == 3 else words[0][:3])
    matrix = np.diag([*(signs or (1, 1, 1)), 1]) @ padded_matrix(columns, origin)
    unit = next(iter(re.findall(r'"([^"]+)"', fields.get("spaceunits") or fields.get("units", ""))), "mm")
    if (scale := MILLIMETRES.get(unit.lower(), 1)) != 1:
        matrix[:3] *= scale
        notes.append(f"Its lengths are in {unit}, and were converted to millimetres.")
    oriented = signs is not None and "spacedirections" in fields
    return spatial, matrix, oriented, [NO_ORIENTATION] * (not oriented) + notes


def _is_colour(kind: str, size: int, code: str) -> bool:
    """ITK often calls colour a vector."""
    return size in (3, 4) and (kind.endswith("-color") or (kind == "vector" and code == "u1"))


def _reader(
    fields: dict[str, str], body: Path, start: int, dtype: np.dtype, shape: tuple[int, ...], frames: int
) -> ReadFrames:
    with body.open("rb") as file:
        file.seek(start)
        for _ in range(int(fields.get("lineskip", 0))):
            if not file.readline():
                raise EOFError
        start = file.tell()
    encoding, skip = fields["encoding"].lower(), int(fields.get("byteskip", 0))
    count = frames * math.prod(shape)
    if encoding == "raw" and skip == -1:  # the voxels are the file's end
        start, skip = body.stat().st_size - count * dtype.itemsize, 0
    if encoding in ("raw", "gz", "gzip"):
        return Block(body, shape, dtype, frames, start, encoding != "raw", skip).read
    if encoding not in ("bz2", "bzip2", "ascii", "text", "txt") or skip:
        raise RegViewerError(f"its encoding ({encoding}) is not supported")
    check_size((frames, *shape))

    def read(wanted: Sequence[int], cancel: CancelToken | None) -> list[np.ndarray]:
        with body.open("rb") as file:
            file.seek(start)
            if encoding.startswith("bz"):
                with bz2.open(file) as unpacked:
                    values = np.frombuffer(unpacked.read(count * dtype.itemsize), dtype)
            else:
                values = np.fromfile(file, dtype.newbyteorder("="), count, " ")
        if len(values) < count:
            raise EOFError
        return [values.reshape(frames, *shape)[frame] for frame in wanted]

    return read


def _labels(pairs: dict[str, str]) -> dict[int, Label]:
    """The segments of the first layer, which is the first frame."""
    labels = {}
    for segment in (key.removesuffix("LabelValue") for key in pairs if key.endswith("_LabelValue")):
        if pairs.get(segment + "Layer", "0") == "0":
            colour: Any = tuple(round(255 * float(part)) for part in pairs.get(segment + "Color", "").split())
            labels[int(pairs[segment + "LabelValue"])] = Label(
                pairs.get(segment + "Name", ""), colour or None
            )
    return labels


def write(frames: Sequence[Image], path: Path) -> None:
    first = frames[0]
    sizes, columns, origin = file_placement(first.grid)
    axes = [(size, _vector(column), "domain") for size, column in zip(sizes, columns, strict=True)]
    if first.is_colour:  # or the vectors of a displacement field
        axes.insert(
            0, (first.voxels.shape[3], "none", "vector" if first.voxels.dtype.kind == "f" else "RGB-color")
        )
    if len(frames) > 1:
        axes.append((len(frames), "none", "list"))
    anatomical = first.info.oriented and len(sizes) == 3
    lines = [
        "NRRD0004",
        f"type: {TYPES[first.voxels.dtype.str[1:]][0]}",
        f"dimension: {len(axes)}",
        "space: left-posterior-superior" if anatomical else f"space dimension: {len(sizes)}",
        *(
            f"{name}: {' '.join(str(axis[part]) for axis in axes)}"
            for part, name in enumerate(("sizes", "space directions", "kinds"))
        ),
        f"endian: {sys.byteorder}",
        "encoding: gzip",
        f"space origin: {_vector(origin)}",
    ]
    for number, (value, label) in enumerate(first.info.labels.items()):
        segment = {
            "ID": f"Segment_{value}",
            "Name": " ".join(label.name.split()),
            "Layer": 0,
            "LabelValue": value,
        }
        if label.colour:
            segment["Color"] = " ".join(f"{part / 255:.6g}" for part in label.colour)
        lines += [f"Segment{number}_{key}:={text}" for key, text in segment.items()]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "\n"]).encode())
        write_block(file, [frame.voxels for frame in frames], "gzip")


def _vector(values: np.ndarray) -> str:
    return f"({','.join(map(repr, values.tolist()))})"
