"""Grids with square corners, for formats that cannot describe a tilted gantry."""

from __future__ import annotations

from itertools import product

import numpy as np

from regviewer.images.grid import Grid, affine_matrix


def unsheared(grid: Grid) -> Grid:
    """The grid itself, or if it is sheared, one with the same slice planes that holds all its voxels."""
    if not grid.is_sheared:
        return grid
    directions, triangle = np.linalg.qr(grid.world_from_voxel[:3, 2::-1])  # along a row first
    axes = (directions * np.diag(triangle))[:, ::-1]
    square = Grid(grid.shape, affine_matrix(axes, grid.world_from_voxel[:3, 3]))
    corners = square.to_voxel(grid.to_world(list(product(*((0, size - 1) for size in grid.shape))))).round(6)
    first, last = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0))
    return square.subgrid(last - first + 1, first)
