"""Structures as outlines on the slices of an image: a DICOM RT Structure Set (PS3.3 A.19)."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np
from pydicom import Dataset, uid

from regviewer.errors import CancelToken
from regviewer.files.atomic import atomic_path
from regviewer.files.dicom import write_common as common
from regviewer.files.dicom.write_common import item
from regviewer.files.dicom.write_labels import MaskOf, scanned_planes, structures_in
from regviewer.images.grid import Grid
from regviewer.images.image import Image

STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"  # retired, but what planning systems expect a study to be called


def write_contours(
    labels: Image,
    path: str | os.PathLike[str],
    onto: Image,
    cancel: CancelToken | None = None,
    mask_of: MaskOf | None = None,
) -> None:
    """`labels` lies on the grid of `onto`, which gives the patient, the study and the frame of reference."""
    headers, frame = common.headers_of(onto), common.frame_uid(onto)
    dataset = common.new_object(uid.RTStructureSetStorage, "RTSTRUCT", onto, next(iter(headers), None))
    dataset.StructureSetDate, dataset.StructureSetTime = dataset.ContentDate, dataset.ContentTime
    del dataset.ContentDate, dataset.ContentTime
    dataset.update(
        item(
            FrameOfReferenceUID=frame,
            OperatorsName=None,
            SeriesDescription="Contours resampled by RegViewer",
            StructureSetLabel="RegViewer",
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[_drawn_on(frame, headers)],
            StructureSetROISequence=[],
            ROIContourSequence=[],
            RTROIObservationsSequence=[],
        )
    )
    kinds = {
        each.get("ReferencedROINumber"): each
        for header in common.headers_of(labels)
        for each in header.get("RTROIObservationsSequence", [])
    }
    planes = scanned_planes(headers, labels.grid)
    for value, name, colour, mask in structures_in(labels, mask_of, path, cancel):
        dataset.StructureSetROISequence.append(
            item(
                ROINumber=value,
                ROIName=name,
                ReferencedFrameOfReferenceUID=frame,
                ROIGenerationAlgorithm="SEMIAUTOMATIC",
            )
        )
        region = item(ReferencedROINumber=value, ROIDisplayColor=list(colour))
        if contours := list(_contours(mask, labels.grid, planes)):
            region.ContourSequence = contours
        dataset.ROIContourSequence.append(region)
        observation = item(ObservationNumber=value, ReferencedROINumber=value, ROIInterpreter=None)
        common.copy_attributes(kinds.get(value, Dataset()), observation, {"RTROIInterpretedType": None})
        dataset.RTROIObservationsSequence.append(observation)
    with atomic_path(path) as temporary:
        # An explicit type leaves 16 bits for the length, which is too few for a long outline.
        common.write_object(dataset, temporary, uid.ImplicitVRLittleEndian)


def _drawn_on(frame: str, headers: list[Dataset]) -> Dataset:
    entry = item(FrameOfReferenceUID=frame)
    if headers:
        first = headers[0]
        series = item(
            SeriesInstanceUID=first.SeriesInstanceUID, ContourImageSequence=common.references(headers)
        )
        entry.RTReferencedStudySequence = [
            item(
                ReferencedSOPClassUID=STUDY_CLASS,
                ReferencedSOPInstanceUID=first.StudyInstanceUID,
                RTReferencedSeriesSequence=[series],
            )
        ]
    return entry


def _contours(mask: np.ndarray, grid: Grid, planes: dict[float, Dataset]) -> Iterator[Dataset]:
    for plane in sorted(planes or range(len(mask))):
        for outline in _outlines(mask[int(np.clip(round(plane), 0, len(mask) - 1))]):
            points = grid.to_world(np.column_stack([np.full(len(outline), plane), outline]))
            yield item(
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(points),
                ContourData=[f"{number:.4f}" for number in points.ravel()],
                **({"ContourImageSequence": common.references([planes[plane]])} if planes else {}),
            )


def _outlines(inside: np.ndarray) -> Iterator[np.ndarray]:
    """The corners (row, column) of each edge between inside and outside. A hole is an outline of its own."""
    from contourpy import contour_generator

    if inside.any():
        for line in contour_generator(z=np.pad(inside, 1).astype(float)).lines(0.5):
            points = np.asarray(line)[:-1, ::-1] - 1
            steps = points - np.roll(points, 1, axis=0)
            yield points[(steps != np.roll(steps, -1, axis=0)).any(axis=1)]
