"""What a Segmentation and a structure set have in common: the structures, and the slices they lie on."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from colorsys import hsv_to_rgb
from typing import NamedTuple

import numpy as np
from pydicom import Dataset

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.dicom.write_common import text
from regviewer.images.grid import Grid
from regviewer.images.image import Image, Label

MOST_STRUCTURES = 2000
MaskOf = Callable[[int], np.ndarray]  # a structure's whole mask by its value, where structures overlap


class Structure(NamedTuple):
    value: int
    name: str
    colour: tuple[int, ...]
    mask: np.ndarray


def structures_in(
    labels: Image, mask_of: MaskOf | None, path: str | os.PathLike[str], cancel: CancelToken | None
) -> Iterator[Structure]:
    """Those that hold a voxel, one at a time, since each mask is as large as the image."""
    present = np.unique(labels.voxels)
    present = present[present != 0]
    if labels.is_colour or len(present) > MOST_STRUCTURES or np.any(present % 1):
        raise RegViewerError(
            f"{path}: a label map holds whole numbers, and at most {MOST_STRUCTURES} of them"
        )
    if not len(present):
        raise RegViewerError(f"{path}: there is nothing to write, since no voxel has a label")
    for value in labels.info.labels if mask_of else map(int, present):
        raise_if_cancelled(cancel)
        mask = mask_of(value) if mask_of else labels.voxels == value
        if mask.any():
            label = labels.info.labels.get(value, Label(""))
            colour = label.colour or tuple(
                round(255 * part) for part in hsv_to_rgb(0.618 * value % 1, 0.7, 1)
            )
            yield Structure(value, text(label.name) or f"Label {value}", colour, mask)


def scanned_planes(headers: list[Dataset], grid: Grid) -> dict[float, Dataset]:
    """The slice index, not always whole, of each file that holds one slice."""
    return {
        round(grid.to_voxel(list(header.ImagePositionPatient))[0], 3): header
        for header in headers
        if header.get("ImagePositionPatient") and int(header.get("NumberOfFrames") or 1) == 1
    }
