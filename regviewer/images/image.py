"""Voxels on a grid, and what is known about them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.images.grid import Grid

LUMINANCE = np.array([0.299, 0.587, 0.114], np.float32)


@dataclass(frozen=True)
class Label:
    """One structure of a label map."""

    name: str
    colour: tuple[int, int, int] | None = None


@dataclass(frozen=True, repr=False)  # no repr, so that no traceback or log can show a patient
class ImageInfo:
    """What a file says about its image. Text is empty where the file is silent."""

    path: Path | None = None  # with `series` and `frame`, what `load` needs to read it again
    series: str | None = None
    frame: int = 0
    frame_count: int = 1
    frame_seconds: float = 0.0  # from one frame to the next; 0 if not known
    modality: str = ""
    description: str = ""
    units: str = ""
    patient_name: str = ""
    patient_id: str = ""
    study_date: str = ""  # YYYY-MM-DD
    study_uid: str = ""
    series_uid: str = ""
    frame_of_reference: str = ""
    dicom_files: tuple[Path, ...] = ()
    oriented: bool = True  # false where the axes say nothing about the patient's sides
    inverted: bool = False  # MONOCHROME1: low values are shown white
    padding: float | None = None  # the value that marks voxels outside the scan
    labels: Mapping[int, Label] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was odd about the file, in plain sentences


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """Voxels of shape `grid.shape`, with a last axis of three for colour. They are never changed."""

    voxels: np.ndarray
    grid: Grid
    info: ImageInfo = field(default_factory=ImageInfo)

    def __post_init__(self) -> None:
        if self.voxels.shape[:3] != self.grid.shape or self.voxels.ndim > 4:
            raise RegViewerError(
                f"voxels of shape {self.voxels.shape} do not fit a grid of {self.grid.shape}"
            )
        # One memory layout keeps the kernels to one compilation for each voxel type.
        native = self.voxels.dtype.newbyteorder("=")
        stored = np.dtype({"?": "u1", "e": "f4"}.get(native.char, native.str))
        object.__setattr__(self, "voxels", np.require(self.voxels, stored, ["C", "W", "A", "E"]))

    def __repr__(self) -> str:
        return f"<Image {self.voxels.shape} {self.voxels.dtype}>"

    @property
    def is_colour(self) -> bool:
        return self.voxels.ndim == 4

    @property
    def channels(self) -> np.ndarray:
        """The voxels with a last axis of channels, also where there is only one."""
        return self.voxels.reshape(*self.grid.shape, -1)

    @cached_property
    def background(self) -> float:
        """What stands for nothing: zero, or the lowest value if that is negative, as air is in CT."""
        lowest = float(np.fmin.reduce(self.voxels, axis=None))
        if not np.isfinite(lowest):
            lowest = float(self.voxels.min(where=np.isfinite(self.voxels), initial=0))
        return min(0.0, lowest)

    def grey(self) -> Image:
        """A colour image's luminance; any other image as it is."""
        return self.with_voxels(self.voxels @ LUMINANCE) if self.is_colour else self

    def with_voxels(self, voxels: np.ndarray) -> Image:
        return replace(self, voxels=voxels)

    def typical_values(self, count: int = 200_000) -> np.ndarray:
        """A repeatable sample of the measured values, without NaN, infinity or padding."""
        values = self.voxels.ravel()
        if values.size > count:
            values = values[np.sort(np.random.default_rng(0).integers(values.size, size=count))]
        values = values[np.isfinite(values)]
        return values if self.info.padding is None else values[values != self.info.padding]
