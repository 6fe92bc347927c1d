"""FSL FLIRT's matrices: moving to fixed, in millimetres along each image's own voxel axes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.source import Source
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import linear_part
from regviewer.transforms.linear import Linear


def _fsl_from_world(grid: Grid) -> np.ndarray:
    """FSL counts columns first, and from the far side if the file's axes are right-handed."""
    file_from_world = grid.voxel_from_world[[2, 1, 0, 3]]
    if np.linalg.det(file_from_world) > 0:
        file_from_world[0] = (grid.shape[2] - 1) * file_from_world[3] - file_from_world[0]
    return np.diag([*grid.spacing_mm[::-1], 1]) @ file_from_world


def parse_flirt(text: str, fixed: Image | Source | None, moving: Image | Source | None) -> Linear:
    words = [word for line in text.splitlines() for word in line.partition("#")[0].split()]
    try:
        numbers = [float.fromhex(word) if "0x" in word.lower() else float(word) for word in words]
        matrix = np.reshape(numbers, (4, 4))
    except ValueError:
        raise RegViewerError(
            "not a transform: expected an ITK transform or field, a FLIRT matrix or a DICOM registration"
        ) from None
    if not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise RegViewerError("the last row of a FLIRT matrix must be 0 0 0 1")
    if fixed is None or moving is None:
        raise RegViewerError("a FLIRT matrix can only be read together with its fixed and moving images")
    backwards = Linear(matrix).inverse().matrix
    return Linear(np.linalg.inv(_fsl_from_world(moving.grid)) @ backwards @ _fsl_from_world(fixed.grid))


def write_flirt(transform: Transform, fixed: Image, moving: Image, path: Path) -> None:
    matrix = _fsl_from_world(fixed.grid) @ linear_part(transform).inverse().matrix
    np.savetxt(path, matrix @ np.linalg.inv(_fsl_from_world(moving.grid)), "%.12f", "  ")
