"""Motion correction: every frame of a time series, aligned rigidly to one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.dispatch import load_frames
from regviewer.images.bands import smooth
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.registration.pair import prepare
from regviewer.registration.presets import plan_from_table
from regviewer.registration.run import register
from regviewer.runner import HERE, Report, Watch, Workers, run_jobs
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.linear import IDENTITY, Linear
from regviewer.transforms.resample import as_field, resample

PARAMETERS = "shift_x_mm", "shift_y_mm", "shift_z_mm", "turn_x_degrees", "turn_y_degrees", "turn_z_degrees"
# Frames lie close together, so a search for a start could only go wrong. Slices are often thick,
# and linear interpolation would then pull small movements towards whole voxels.
PLAN = {"start": "headers", "stages": [{"model": "rigid", "interpolation": "cubic"}]}
BLUR_VOXELS = 0.6  # detail finer than this is aliased, and so differs between frames that have moved
LARGEST_SHIFT, LARGEST_TURN_DEGREES = 0.1, 15  # the shift as a share of the image's size


@dataclass(frozen=True, eq=False, repr=False)
class Motion:
    frames: Sequence[Image]
    reference: int
    transforms: Sequence[Linear]  # from the reference frame to each frame
    failures: dict[int, str]  # why a frame was left as it is

    @property
    def parameters(self) -> np.ndarray:
        """`PARAMETERS` for each frame: how the image's centre moved, and the rotation vector. NaN if it failed."""
        from scipy.spatial.transform import Rotation

        centre = self.frames[0].grid.centre
        shifts = [transform.map(centre) - centre for transform in self.transforms]
        turns = Rotation.from_matrix([transform.matrix[:3, :3] for transform in self.transforms])
        found = np.hstack([shifts, turns.as_rotvec(degrees=True)])
        found[list(self.failures)] = np.nan
        return found

    @property
    def extents(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each frame shifted, in mm, and turned, in degrees."""
        shifts, turns = np.linalg.norm(self.parameters.reshape(-1, 2, 3), axis=2).T
        return shifts, turns

    @property
    def summary(self) -> str:
        shifts, turns = self.extents
        return (
            f"{len(self.frames)} frames; largest shift {np.nanmax(shifts):.2f} mm, "
            f"largest turn {np.nanmax(turns):.2f}°."
        )

    @property
    def warnings(self) -> list[str]:
        found = [f"Frame {frame} was left as it is: {why}." for frame, why in sorted(self.failures.items())]
        shifts, turns = self.extents
        far = (shifts > LARGEST_SHIFT * self.frames[0].grid.size_mm) | (turns > LARGEST_TURN_DEGREES)
        if far.any():
            listed = ", ".join(map(str, np.flatnonzero(far)))
            found.append(f"These frames moved implausibly far, and may be misaligned: {listed}.")
        return found

    def corrected(
        self, onto: Grid | None = None, to_reference: Transform = IDENTITY, cancel: CancelToken | None = None
    ) -> list[Image]:
        """The frames without their motion. With `to_reference`, from the world of `onto`, still in one resampling."""
        grid = onto or self.frames[0].grid
        if not isinstance(to_reference, Linear):  # a warp is evaluated once, for all frames
            to_reference = as_field(to_reference, grid, cancel)
        return [
            resample(frame, chain(to_reference, transform), grid, cancel=cancel)
            for frame, transform in zip(self.frames, self.transforms, strict=True)
        ]


def load_series(path: Path, series: str | None = None, cancel: CancelToken | None = None) -> list[Image]:
    frames = load_frames(path, series, cancel=cancel)
    if len(frames) < 2:
        raise RegViewerError(f"{path}: has one frame only, so it is not a time series")
    return frames


def estimate_motion(
    frames: Sequence[Image],
    reference: int = 0,
    *,
    workers: Workers = HERE,
    on_progress: Report | None = None,
    cancel: CancelToken | None = None,
) -> Motion:
    """Register each frame to frame `reference`, counted from 0."""
    name = frames[0].info.path or "the series"
    if not 0 <= reference < len(frames):
        raise RegViewerError(f"{name}: has no frame {reference}, but frames 0 to {len(frames) - 1}")
    prepare(frames[reference], None, "reference")  # a blank reference is its own fault, not every frame's
    job = partial(_align, _blurred(frames[reference]))
    items = [None if number == reference else frame for number, frame in enumerate(frames)]
    transforms, failures = [IDENTITY] * len(frames), {}
    for outcome in run_jobs(job, items, workers, on_progress=on_progress, cancel=cancel):
        if outcome.value:
            transforms[outcome.number] = outcome.value
        else:
            failures[outcome.number] = outcome.error
    if failures and len(failures) == len(frames) - 1:
        raise RegViewerError(f"{name}: no frame could be aligned: {failures[min(failures)]}")
    return Motion(frames, reference, transforms, failures)


def _blurred(frame: Image) -> Image:
    voxels = frame.grey().voxels.astype(np.float32)
    measured = np.isfinite(voxels) & (voxels != frame.info.padding)
    share = np.maximum(smooth(measured.astype(np.float32), BLUR_VOXELS), 1e-6)
    blurred = smooth(np.where(measured, voxels, 0), BLUR_VOXELS) / share
    return frame.with_voxels(np.where(measured, blurred, voxels))


def _align(reference: Image, frame: Image | None, watch: Watch) -> Linear:
    if frame is None:
        return IDENTITY
    transform = register(reference, _blurred(frame), plan_from_table(PLAN), cancel=watch.cancel).transform
    raise_if_cancelled(watch.cancel)
    assert isinstance(transform, Linear)
    return transform
