"""The grid that a stack of slices lies on. Tilt becomes shear; only uneven steps need resampling."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regviewer.files.dicom.slices import Slice, plane_axes
from regviewer.files.dicom.sorting import heights_of, named
from regviewer.files.formats.axes import NO_ORIENTATION
from regviewer.images.grid import Grid, affine_matrix

ROUNDING_MM = 0.1  # positions in headers may be off by this much, or by a tenth of a step if that is less
WIDE_GAP_MM, WIDE_GAP_STEPS = 20.0, 4  # past both, interpolation would invent anatomy


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    grid: Grid
    notes: list[str]
    widest_gap: float = math.inf  # in slices of the grid; a wider one is left empty
    snap: float = 0.5  # a slice this near to one of the grid's is that slice

    def indices(self, slices: list[Slice]) -> np.ndarray:
        """Where in the grid each slice's first pixel lies, with what is only rounding taken off."""
        if not slices[0].position:
            return np.zeros((len(slices), 3))
        inverse = self.grid.voxel_from_world
        indices = np.array([one.position for one in slices]) @ inverse[:3, :3].T + inverse[:3, 3]
        nearest = np.round(indices)
        return np.where(np.abs(indices - nearest) <= (self.snap, 0.25, 0.25), nearest, indices)


def place(slices: list[Slice], sparse: bool = False) -> Placement:
    """`slices` are in order, one in each plane. A `sparse` stack omits empty slices, as a segmentation may."""
    first = slices[0]
    spacing, notes = first.spacing, [first.doubt] if first.doubt else []
    thickness = abs(first.step) or 1.0
    if not first.position:
        return Placement(Grid.axial((1, *first.shape[:2]), (thickness, *spacing)), [NO_ORIENTATION, *notes])
    normal, down, along = plane_axes(first.orientation)
    heights = heights_of(slices, first)
    origin, direction, step, count = np.array(first.position), normal, thickness, 1
    widest, snap = math.inf, 0.5

    if len(slices) > 1:
        heights -= heights[0]
        origin, direction = _line(slices, heights, normal, min(spacing), notes)
        gaps = np.diff(heights)
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        wide = max(WIDE_GAP_MM, WIDE_GAP_STEPS * usual)
        numbers = _lattice(heights, [thickness] * sparse + [usual, gaps.min()])
        if numbers is None:
            count = min(round(heights[-1] / gaps.min()), 8 * len(slices)) + 1
            snap = 1e-3
            notes.append(
                f"The slices are unevenly spaced, from {gaps.min():.3g} to {gaps.max():.3g} mm apart, "
                f"and were resampled to steps of {heights[-1] / (count - 1):.3g} mm."
            )
        else:
            count = int(numbers[-1]) + 1
            if not sparse:
                notes += _missing(slices, np.diff(numbers) - 1)
        step = heights[-1] / (count - 1)
        widest = wide / step
        if not sparse and (gaps > wide).any():
            where = [f"{gaps[n]:.4g} mm after {slices[n].name}" for n in np.flatnonzero(gaps > wide)]
            notes.append(f"A gap too wide to interpolate was left empty: {named(where)}.")

    axes = np.column_stack([direction * step, down * spacing[0], along * spacing[1]])
    return Placement(Grid((count, *first.shape[:2]), affine_matrix(axes, origin)), notes, widest, snap)


def _line(
    slices: list[Slice], heights: np.ndarray, normal: np.ndarray, pixel_mm: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The line through the slices' corners: its start, and its advance for each mm along the normal."""
    feet = np.array([one.position for one in slices]) - np.outer(heights, normal)
    lean = (feet[-1] - feet[0]) / heights[-1]
    if np.ptp(feet - np.outer(heights, lean), axis=0).max() > pixel_mm / 4:  # medians ignore the odd one
        lean = np.median(np.diff(feet, axis=0) / np.diff(heights)[:, None], axis=0)
        lean -= (lean @ normal) * normal
    if np.linalg.norm(lean) * heights[-1] <= np.clip(heights[-1] / 1000, 0.016, 2 * ROUNDING_MM):
        lean = np.zeros(3)
    else:
        degrees = math.degrees(math.atan(np.linalg.norm(lean)))
        notes.append(f"The slices have a gantry tilt of {degrees:.3g}°, and are placed as they were scanned.")
    starts = feet - np.outer(heights, lean)
    start = np.median(starts, axis=0)
    start += ((starts[0] - start) @ normal) * normal
    if aside := [
        slices[n].name for n in np.flatnonzero(np.linalg.norm(starts - start, axis=1) > pixel_mm / 4)
    ]:
        notes.append(f"Slices that lie to one side of the rest were resampled into line: {named(aside)}.")
    return start, normal + lean


def _lattice(heights: np.ndarray, steps: list[float]) -> np.ndarray | None:
    """Each slice's number, if all lie a whole number of one of these steps apart."""
    for guess in steps:
        counts = np.round(np.diff(heights) / guess)
        numbers = np.concatenate([[0], np.cumsum(counts)])
        if counts.min() >= 1 and numbers[-1] <= max(8 * len(heights), 2048):
            step = heights[-1] / numbers[-1]
            if np.abs(heights - numbers * step).max() <= min(ROUNDING_MM, step / 10):
                return numbers
    return None


def _missing(slices: list[Slice], absent: np.ndarray) -> list[str]:
    where = [
        f"{absent[n]:.0f} between {slices[n].name} and {slices[n + 1].name}" for n in np.flatnonzero(absent)
    ]
    return (
        [
            f"Slices are missing: {named(where)}. The others keep their places, and narrow gaps are interpolated."
        ]
        if where
        else []
    )
