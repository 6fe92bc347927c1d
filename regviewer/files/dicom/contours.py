"""Closed planar contours, filled on a grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regviewer.files.dicom.sorting import grouped
from regviewer.images.grid import Grid, affine_matrix

OWN_GRID_PIXELS = 512  # across, at most, where no image gives the grid


def _indices(polygon: np.ndarray, grid: Grid) -> np.ndarray:
    return polygon @ grid.voxel_from_world[:3, :3].T + grid.voxel_from_world[:3, 3]


def lies_on(polygons: list[np.ndarray], grid: Grid) -> bool:
    """Whether the contours are parallel to the grid's slices."""
    return all(np.ptp(_indices(polygon, grid)[:, 0]) < 0.5 for polygon in polygons)


def contour_grid(polygons: list[np.ndarray]) -> Grid:
    """A grid round the contours, with a slice in each of their planes."""
    areas = np.array([np.cross(polygon, np.roll(polygon, -1, axis=0)).sum(axis=0) for polygon in polygons])
    normal = areas[np.linalg.norm(areas, axis=1).argmax()]
    normal = normal / np.linalg.norm(normal) * np.sign(normal[np.abs(normal).argmax()])
    along = np.eye(3)[np.abs(normal).round(3).argmin()]
    along = along - (along @ normal) * normal
    along /= np.linalg.norm(along)
    axes = np.column_stack([normal, np.cross(normal, along), along])

    points = np.concatenate(polygons) @ axes
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    gaps = np.diff(np.sort([(polygon @ normal).mean() for polygon in polygons]))
    gaps = np.sort(gaps[gaps > 0.02])
    pixel = float(np.clip(1.0, extent[1:].max() / OWN_GRID_PIXELS, extent[1:].max() / 128))
    step = extent[0] / round(extent[0] / gaps[(len(gaps) - 1) // 2]) if len(gaps) else pixel
    spacing = np.array([step, pixel, pixel])
    shape = np.round(extent / spacing) + np.array([1, 2, 2])
    return Grid(shape, affine_matrix(axes * spacing, axes @ (low - (0, pixel / 2, pixel / 2))))


def slice_masks(
    polygons: list[np.ndarray], grid: Grid, planes: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Each slice that the contours reach, and the voxels whose centres they enclose.

    `planes` says where in the grid the scanned slices lie: one of them may stand for several of its slices.
    """
    owners = np.abs(np.arange(grid.shape[0])[:, None] - planes).argmin(axis=1)
    outlines = [_indices(polygon, grid) for polygon in polygons]
    for height, together in grouped(outlines, lambda outline: round(outline[:, 0].mean(), 1)).items():
        nearest = np.abs(planes - height).argmin()
        if abs(planes[nearest] - height) <= 0.5:
            mask = fill([outline[:, 1:] for outline in together], grid.shape[1:])
            yield from ((int(index), mask) for index in np.flatnonzero(owners == nearest))


def fill(outlines: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The even-odd rule, so that a contour inside another is a hole. Points are (row, column)."""
    start = np.concatenate(outlines)
    end = np.concatenate([np.roll(outline, -1, axis=0) for outline in outlines])
    first, last = np.clip(np.ceil(np.sort([start[:, 0], end[:, 0]], axis=0)), 0, shape[0]).astype(int)
    counts = last - first
    edge = np.repeat(np.arange(len(start)), counts)
    row = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    run = end[edge] - start[edge]
    column = start[edge, 1] + (row - start[edge, 0]) * run[:, 1] / run[:, 0]
    crossings = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(crossings, (row, np.clip(np.ceil(column), 0, shape[1]).astype(int)), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]
