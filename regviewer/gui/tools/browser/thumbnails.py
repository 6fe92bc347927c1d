"""A small picture of a series' middle slice, turned as the views would show it."""

from __future__ import annotations

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage, QPainter

from regviewer.errors import Cancelled, CancelToken, RegViewerError
from regviewer.files.source import Source, reading

MOST_VOXELS_READ = 2**27  # for a file that must be read whole; a larger one gets no picture
# For a slice across x, y or z: the world's directions down the screen, and to its right.
SCREEN = np.array([[(0, 0, -1), (0, 1, 0)], [(0, 0, -1), (1, 0, 0)], [(0, 1, 0), (1, 0, 0)]])


def blank(side: int) -> QImage:
    picture = QImage(side, side, QImage.Format.Format_RGB32)
    picture.fill(Qt.GlobalColor.black)
    return picture


def thumbnail(source: Source, side: int, cancel: CancelToken) -> QImage:
    """A square. It is blank where the pixels cannot be read: opening them will say why."""
    square = blank(side)
    if not source.middle_slice and source.grid.size > MOST_VOXELS_READ:
        return square
    try:
        with reading(source.info.path):
            pixels, (height, width) = upright_slice(source, cancel)
    except Cancelled:
        raise
    except RegViewerError:
        return square
    every = np.maximum(1, np.array(pixels.shape[:2]) // (2 * side))
    shades = _shades(pixels[:: every[0], :: every[1]], source.info.inverted, source.info.padding)
    picture = QImage(
        shades.tobytes(), shades.shape[1], len(shades), shades[0].size, QImage.Format.Format_RGB888
    )
    across, down = (max(1, round(side * length / max(height, width))) for length in (width, height))
    scaled = picture.scaled(across, down, transformMode=Qt.TransformationMode.SmoothTransformation)
    painter = QPainter(square)
    painter.drawImage((side - across) // 2, (side - down) // 2, scaled)
    painter.end()
    return square


def upright_slice(source: Source, cancel: CancelToken | None) -> tuple[np.ndarray, np.ndarray]:
    """The pixels as they lie on screen, and their height and width in millimetres."""
    grid, across = source.grid, 0
    if source.middle_slice:
        pixels = source.middle_slice()
    else:
        if source.info.oriented:
            across = int(np.argmin(grid.shape) if grid.is_2d else np.abs(grid.directions[2]).argmax())
        slices = np.moveaxis(source.load(0, cancel).voxels, across, 0)
        fullest = np.count_nonzero(slices, axis=(1, 2)).argmax() if source.info.labels else len(slices) // 2
        pixels = slices[fullest]
    axes, extent = np.delete(grid.directions, across, 1).T, np.delete(grid.extent_mm, across)
    if source.info.oriented:
        agreement = SCREEN[np.abs(np.cross(*axes)).argmax()] @ axes.T
        if abs(agreement[0, 1]) > abs(agreement[0, 0]):
            pixels, extent, agreement = pixels.swapaxes(0, 1), extent[::-1], agreement[:, ::-1]
        pixels = np.flip(pixels, tuple(np.flatnonzero(np.diag(agreement) < 0)))
    return pixels, extent


def _shades(pixels: np.ndarray, inverted: bool, padding: float | None) -> np.ndarray:
    if pixels.ndim == 3 and pixels.dtype == np.uint8:
        return pixels
    values = pixels.astype(np.float64).reshape(*pixels.shape[:2], -1)
    measured = values[np.isfinite(values) & (values != padding)]
    low = np.percentile(measured, 1) if measured.size else 0
    high = np.percentile(measured[measured > low], 99) if (measured > low).any() else low + 1
    shares = np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1)
    return np.broadcast_to(255 * (1 - shares if inverted else shares), (*pixels.shape[:2], 3)).astype(
        np.uint8
    )
