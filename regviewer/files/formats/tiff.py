"""TIFF: one picture, or a stack of them, also as ImageJ and OME write it. Channels and times are frames."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.formats.axes import (
    MILLIMETRES,
    NO_ORIENTATION,
    NO_PIXEL_SIZE,
    grid_from_file,
    only_plane,
)
from regviewer.files.formats.picture import grey_if_colourless
from regviewer.files.source import Source, check_size
from regviewer.images.image import Image, ImageInfo

RESOLUTION_UNITS_MM = {2: 25.4, 3: 10.0}
SCREEN_DOTS = (1, 72, 96)  # to the inch: what programs write when they know no size
FLIPS = {2: (2,), 3: (1, 2), 4: (1,)}  # the axes that each value of the orientation tag reverses
COLOURS = tifffile.PHOTOMETRIC

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # or its complaints reach standard error


def open_source(path: Path) -> Source:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page, shape, axes, others = series.keyframe, series.shape, series.axes, len(file.series) - 1
        check_size(shape)
        imagej = file.imagej_metadata or {}
        colours = page.colormap if page.photometric == COLOURS.PALETTE and not imagej else None
        spacing, turn = _spacing(page, imagej), page.tags.valueof("Orientation", 1)
        if math.prod(shape) < imagej.get("images", 0) * page.size or any(
            at + count > file.filehandle.size
            for at, count in zip(page.dataoffsets, page.databytecounts, strict=True)
        ):
            raise EOFError
    if page.photometric not in (
        COLOURS.MINISWHITE,
        COLOURS.MINISBLACK,
        COLOURS.RGB,
        COLOURS.PALETTE,
    ) and not (page.photometric == COLOURS.YCBCR and page.compression == tifffile.COMPRESSION.JPEG):
        raise RegViewerError(f"its colour model (code {int(page.photometric)}) is not supported")

    depth = next((letter for letter in "ZIQ" if letter in axes), "")
    channels = "S" * ("S" in axes and page.photometric in (COLOURS.RGB, COLOURS.YCBCR))
    inner = [axes.rindex(letter) for letter in depth + "YX" + channels]
    outer = [axis for axis in range(len(axes)) if axis not in inner]
    sizes = [shape[axes.rindex(letter)] for letter in "XY" + depth]
    grid = grid_from_file(sizes, np.diag([*(spacing or (1, 1, 1)), 1]))
    notes = [NO_ORIENTATION] + [NO_PIXEL_SIZE] * (spacing is None)
    if depth and spacing and "spacing" not in imagej:
        notes.append("The file gives no distance between its slices, so 1 mm is assumed.")
    if turn in FLIPS:
        notes.append("It was flipped as its orientation tag asks.")
    elif turn != 1:
        notes.append("Its orientation tag asks for rows and columns to be exchanged, which was not done.")
    if others:
        notes.append(f"It holds {others} more pictures of other sizes, which are left out.")

    def read(wanted: Sequence[int], cancel: CancelToken | None) -> list[np.ndarray]:
        stored = tifffile.imread(path).reshape(shape).transpose(outer + inner)
        if channels:
            frames = grey_if_colourless(stored.reshape(-1, *grid.shape, stored.shape[-1])[..., :3])
        else:
            frames = stored.reshape(-1, *grid.shape)
        if colours is not None:
            table = (colours >> 8 if colours.max() > 255 else colours).T.astype(np.uint8)
            frames = grey_if_colourless(table[frames.astype(np.uint16)])
        return [np.flip(frames[frame], FLIPS.get(turn, ())) for frame in wanted]

    info = ImageInfo(
        path,
        frame_count=math.prod(shape[axis] for axis in outer),
        oriented=False,
        inverted=page.photometric == COLOURS.MINISWHITE,
        notes=tuple(notes),
    )
    return Source(grid, info, read)


def _spacing(page: Any, imagej: dict[str, Any]) -> tuple[float, float, float] | None:
    dots = page.resolution
    unit_mm = MILLIMETRES.get(imagej.get("unit", ""))
    if unit_mm is None and not (page.resolutionunit == 2 and round(dots[0], 1) in SCREEN_DOTS):
        unit_mm = RESOLUTION_UNITS_MM.get(page.resolutionunit)
    if unit_mm is None or min(dots) <= 0:
        return None
    return unit_mm / dots[0], unit_mm / dots[1], abs(imagej.get("spacing", 0)) * unit_mm or 1.0


def write(frames: Sequence[Image], path: Path) -> None:
    pixels, (across, down) = only_plane(frames, "TIFF")
    grey = "miniswhite" if frames[0].info.inverted else "minisblack"
    tifffile.imwrite(
        path,
        pixels,
        photometric="rgb" if pixels.ndim == 3 else grey,
        resolution=(10 / across, 10 / down),
        resolutionunit="NONE" if (across, down) == (1, 1) else "CENTIMETER",
        metadata=None,
    )
