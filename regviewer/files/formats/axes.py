"""Between our grids, whose slowest axis is first, and files, which count the fastest first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from regviewer.files.source import Plane, check_size
from regviewer.images.grid import Grid

LPS_FROM_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])  # its own inverse
REVERSED = [2, 1, 0, 3]
NO_ORIENTATION = "The file does not say how the patient lay, so left and right are unknown."


def grid_from_file(sizes: Sequence[int], world_from_index: np.ndarray) -> Grid:
    """`sizes` has two or three entries, and the matrix is 4×4 in LPS; both count the fastest axis first."""
    shape = (*map(int, sizes), 1)[2::-1]
    check_size(shape)
    matrix = np.array(world_from_index, np.float64)
    if shape[0] == 1 and not matrix[:3, 2].any():
        normal = np.cross(matrix[:3, 0], matrix[:3, 1])
        matrix[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    return (Plane if len(sizes) == 2 else Grid)(shape, matrix[:, REVERSED])


def file_matrix(grid: Grid) -> np.ndarray:
    return grid.world_from_voxel[:, REVERSED]


def file_sizes(grid: Grid, frames: int = 1) -> tuple[int, ...]:
    if frames > 1:
        return (*grid.shape[::-1], frames)
    return grid.shape[:0:-1] if isinstance(grid, Plane) else grid.shape[::-1]
