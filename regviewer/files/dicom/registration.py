"""Reading DICOM Spatial and Deformable Spatial Registration objects (PS3.3 C.20)."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmread

from regviewer.errors import RegViewerError
from regviewer.files.source import Source
from regviewer.files.transforms.field import transform_of_field
from regviewer.images.grid import Grid, affine_matrix
from regviewer.images.image import Image
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.linear import IDENTITY, Linear


@dataclass(frozen=True, eq=False)
class _Entry:
    """A frame of reference that the object places, and the series that it names in it."""

    frame: str
    series: set[str]
    from_own_frame: Transform

    @property
    def is_identity(self) -> bool:
        transform = self.from_own_frame
        return isinstance(transform, Linear) and np.allclose(transform.matrix, np.eye(4))


def read_registration(path: Path, fixed: Image | Source | None, moving: Image | Source | None) -> Transform:
    """The map from the fixed image's frame to the moving one's; failing those, from the object's own."""
    own, *others = entries = _entries(dcmread(path, force=True))
    start, end = _entry_of(fixed, entries, "fixed"), _entry_of(moving, entries, "moving")
    if start is None and end is not own:
        start = own
    elif start not in (None, own) and end is None:
        end = own
    if start is None or end is None:
        if len(others) > 1:
            raise RegViewerError(
                f"it places {len(others)} frames of reference; give both DICOM images to choose"
            )
        other = others[0] if others else own
        start, end = start or other, end or other
    elif start is end and others:
        raise RegViewerError(
            "both images lie on the same side of this registration, so it does not link them"
        )
    return end.from_own_frame if start is own else chain(start.from_own_frame.inverse(), end.from_own_frame)


def _entry_of(image: Image | Source | None, entries: list[_Entry], role: str) -> _Entry | None:
    """None if the image does not tell. Two entries may share a frame, and differ by their series."""
    if image is None or not image.info.frame_of_reference:
        return None
    found = [entry for entry in entries if entry.frame == image.info.frame_of_reference]
    if len(found) != 1:
        named = [entry for entry in found or entries if image.info.series_uid in entry.series]
        if not found and not named:
            raise RegViewerError(
                f"it was made for other images: it lacks the {role} image's frame of reference"
            )
        found = named
    return found[0] if len(found) == 1 else None


def _entries(dataset: Dataset) -> list[_Entry]:
    """The object's own frame comes first, whether or not the object lists it."""
    series_of = {
        instance.get("ReferencedSOPInstanceUID"): series.get("SeriesInstanceUID")
        for study in [dataset, *dataset.get("StudiesContainingOtherReferencedInstancesSequence", [])]
        for series in study.get("ReferencedSeriesSequence", [])
        for instance in series.get("ReferencedInstanceSequence", [])
    }

    def entry(item: Dataset, frame_keyword: str, transform: Transform) -> _Entry:
        instances = (each.get("ReferencedSOPInstanceUID") for each in item.get("ReferencedImageSequence", []))
        series = {series_of[instance] for instance in instances if instance in series_of}
        return _Entry(item.get(frame_keyword, ""), series, transform)

    entries = [
        entry(
            item, "FrameOfReferenceUID", _product(item.MatrixRegistrationSequence[0].MatrixSequence).inverse()
        )
        for item in dataset.get("RegistrationSequence", [])
    ] + [
        entry(item, "SourceFrameOfReferenceUID", _deformation(item))
        for item in dataset.get("DeformableRegistrationSequence", [])
    ]
    if not entries:
        raise RegViewerError("not a DICOM registration object")
    frame = dataset.get("FrameOfReferenceUID", "")
    unclaimed = set(series_of.values()).difference(*(each.series for each in entries))
    listed = (each for each in entries if each.frame == frame and each.is_identity)
    own = next(listed, _Entry(frame, unclaimed, IDENTITY))
    return [own, *(each for each in entries if each is not own)]


def _product(items: list[Dataset]) -> Linear:
    """The matrices of a sequence, of which the first acts first."""
    matrix = np.eye(4)
    for item in items:
        matrix = np.array(item.FrameOfReferenceTransformationMatrix, np.float64).reshape(4, 4) @ matrix
    return Linear(matrix)


def _deformation(item: Dataset) -> Transform:
    """x ↦ Post(Pre·x + D(x))."""
    pre = _product(item.get("PreDeformationMatrixRegistrationSequence", []))
    post = _product(item.get("PostDeformationMatrixRegistrationSequence", []))
    if not item.get("DeformableRegistrationGridSequence"):
        return chain(pre, post)
    stored = item.DeformableRegistrationGridSequence[0]
    row, column = np.array(stored.ImageOrientationPatient, np.float64).reshape(2, 3)
    axes = np.column_stack([row, column, np.cross(row, column)]) * list(stored.GridResolution)
    grid = Grid(
        list(stored.GridDimensions)[::-1], affine_matrix(axes[:, ::-1], list(stored.ImagePositionPatient))
    )
    order = ">" if stored.original_encoding[1] is False else "<"
    vectors = np.frombuffer(stored.VectorGridData, f"{order}f4").reshape(*grid.shape, 3)
    undefined = np.isnan(vectors).any(axis=3)
    if undefined.any() and not undefined.all():  # take the nearest vector, as past the grid's edge
        from scipy.ndimage import distance_transform_edt

        vectors = vectors[tuple(distance_transform_edt(undefined, grid.spacing_mm, False, True))]
    before_pre = vectors @ pre.inverse().matrix[:3, :3].T.astype(np.float32)
    return chain(transform_of_field(grid, before_pre), pre, post).on(grid)
