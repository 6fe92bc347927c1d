"""MetaImage, as one .mha file or as a .mhd header with its data beside it. Its world is LPS."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.formats.axes import (
    NO_ORIENTATION,
    NO_PIXEL_SIZE,
    UNORIENTED,
    file_placement,
    grid_from_file,
    padded_matrix,
)
from regviewer.files.formats.block import Block, body_beside, frames_from, header_lines, write_block
from regviewer.files.source import ReadFrames, Source
from regviewer.images.grid import affine_matrix
from regviewer.images.image import Image, ImageInfo

TYPES = {
    "MET_LONG": "i4",  # four bytes in a file, on any machine
    "MET_ULONG": "u4",
    "MET_CHAR": "i1",
    "MET_UCHAR": "u1",
    "MET_SHORT": "i2",
    "MET_USHORT": "u2",
    "MET_INT": "i4",
    "MET_UINT": "u4",
    "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8",
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
}


def open_source(path: Path) -> Source:
    lines, end = header_lines(path, lambda line: line.lower().startswith("elementdatafile"))
    fields = {name.strip().lower(): value.strip() for name, _, value in (one.partition("=") for one in lines)}
    if not {"dimsize", "elementtype", "elementdatafile"} <= fields.keys():
        raise RegViewerError("not a MetaImage file, or its header is cut short")

    def numbers(*synonyms: str) -> list[float]:
        return [float(word) for word in next(filter(None, map(fields.get, synonyms)), "").split()]

    def is_true(*synonyms: str) -> bool:
        return any(fields.get(name, "")[:1] in ("T", "t", "1") for name in synonyms)

    sizes = [int(size) for size in numbers("dimsize")]
    rank, spatial = len(sizes), min(len(sizes), 3)
    if rank < 2:
        raise RegViewerError("has one axis, where an image has two or three")
    spacing, cosines = (
        numbers("elementspacing", "elementsize"),
        numbers("transformmatrix", "orientation", "rotation"),
    )
    columns = np.reshape(cosines or np.eye(rank), (rank, rank)) * np.c_[spacing or np.ones(rank)][:rank]
    matrix = padded_matrix(columns[:spatial, :spatial], numbers("offset", "position", "origin")[:spatial])
    grid = grid_from_file(sizes[:3], matrix)
    oriented = bool(cosines) and rank > 2 and fields.get("comment") != UNORIENTED
    notes = [NO_ORIENTATION] * (not oriented) + [NO_PIXEL_SIZE] * (not spacing)

    code = TYPES.get(fields["elementtype"].upper().removesuffix("_ARRAY"))
    if code is None:
        raise RegViewerError(f"its voxel type ({fields['elementtype']}) is not supported")
    if "binarydata" in fields and not is_true("binarydata"):
        raise RegViewerError("voxels written as text are not supported")
    dtype = np.dtype((">" if is_true("binarydatabyteordermsb", "elementbyteordermsb") else "<") + code)
    local = fields["elementdatafile"].upper() == "LOCAL"
    body = path if local else body_beside(path, fields["elementdatafile"])

    def reader(shape: tuple[int, ...], frames: int) -> ReadFrames:
        start = int(fields.get("headersize", 0)) or end * local
        if start == -1:  # the voxels are the file's end
            start = body.stat().st_size - frames * math.prod(shape) * dtype.itemsize
        return Block(body, shape, dtype, frames, start, is_true("compresseddata")).read

    channels = int(fields.get("elementnumberofchannels", 1))
    colour = code in ("u1", "u2") and channels in (3, 4)
    read = frames_from([channels, *sizes], list(range(1, spatial + 1)), 0 if colour else None, reader)
    frames = math.prod(sizes[3:]) * (1 if colour else channels)
    info = ImageInfo(path, frame_count=frames, oriented=oriented, notes=tuple(notes))
    return Source(grid, info, read)


def write(frames: Sequence[Image], path: Path) -> None:
    first = frames[0]
    sizes, columns, origin = file_placement(first.grid, flat=len(frames) == 1)
    if len(frames) > 1:
        sizes, origin = (*sizes, len(frames)), np.append(origin, 0)
        columns = affine_matrix(columns, 0)
    spacing = np.linalg.norm(columns, axis=1)
    fields = {
        "ObjectType": "Image",
        "NDims": len(sizes),
        **({} if first.info.oriented else {"Comment": UNORIENTED}),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": sys.byteorder == "big",
        "CompressedData": False,
        "TransformMatrix": _words(columns / spacing[:, None]),
        "Offset": _words(origin),
        "ElementSpacing": _words(spacing),
        "DimSize": _words(np.array(sizes)),
        **({"ElementNumberOfChannels": first.voxels.shape[3]} if first.is_colour else {}),
        "ElementType": {code: name for name, code in TYPES.items()}[first.voxels.dtype.str[1:]],
        "ElementDataFile": "LOCAL",
    }
    header = "".join(f"{name} = {value}\n" for name, value in fields.items())
    with path.open("wb") as file:
        write_block(file, [header.encode(), *(frame.voxels for frame in frames)])


def _words(values: np.ndarray) -> str:
    return " ".join(map(repr, values.ravel().tolist()))
