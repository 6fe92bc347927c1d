"""A label map as a binary DICOM Segmentation (PS3.3 A.51)."""

from __future__ import annotations

import os

import numpy as np
from pydicom import Dataset, uid
from pydicom.tag import Tag

from regviewer.errors import CancelToken
from regviewer.files.atomic import atomic_path
from regviewer.files.dicom import write_common as common
from regviewer.files.dicom.write_common import code, item
from regviewer.files.dicom.write_labels import MaskOf, Structure, scanned_planes, structures_in
from regviewer.images.grid import Grid
from regviewer.images.image import Image


def write_seg(
    labels: Image,
    path: str | os.PathLike[str],
    onto: Image | None = None,
    cancel: CancelToken | None = None,
    mask_of: MaskOf | None = None,
) -> None:
    """Write each value but zero as a segment, named and coloured as in `labels.info.labels`.

    `onto` is the image that is labelled: it gives the patient, the study and the frame of reference.
    DICOM numbers segments from 1 without gaps, so each one's description holds its value.
    """
    subject, grid = onto or labels, labels.grid
    headers = common.headers_of(subject)
    dataset = common.new_object(uid.SegmentationStorage, "SEG", subject, next(iter(headers), None))
    dataset.update(common.pixel_format(grid, 1))
    dataset.update(_description(grid))
    dataset.FrameOfReferenceUID = common.frame_uid(subject)
    dataset.SegmentsOverlap = "UNDEFINED" if mask_of else "NO"
    sources = headers if onto else []
    common.list_referenced_series(dataset, sources)
    derivations = _derivations(sources, grid)

    order = range(grid.shape[0])[:: 1 if np.linalg.det(grid.world_from_voxel) < 0 else -1]  # along the normal
    segments, frames, packed, rest = [], [], [], np.empty(0, bool)
    for number, structure in enumerate(structures_in(labels, mask_of, path, cancel), 1):
        segments.append(_segment(number, structure))
        for rank, index in enumerate(order, 1):
            if structure.mask[index].any():
                frames.append(
                    item(
                        FrameContentSequence=[item(DimensionIndexValues=[number, rank])],
                        PlanePositionSequence=[item(ImagePositionPatient=common.position(grid, index))],
                        SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
                        **({"DerivationImageSequence": derivations[index]} if sources else {}),
                    )
                )
                bits = np.concatenate([rest, structure.mask[index].ravel()])  # frames share bytes
                whole, rest = np.split(bits, [len(bits) // 8 * 8])
                packed.append(np.packbits(whole, bitorder="little").tobytes())
    dataset.SegmentSequence = segments
    dataset.NumberOfFrames, dataset.PerFrameFunctionalGroupsSequence = len(frames), frames
    dataset.add_new("PixelData", "OB", b"".join([*packed, np.packbits(rest, bitorder="little").tobytes()]))
    with atomic_path(path) as temporary:
        common.write_object(dataset, temporary)


def _description(grid: Grid) -> Dataset:
    organisation, measures = uid.generate_uid(None), common.pixel_measures(grid)
    measures.SpacingBetweenSlices = measures.SliceThickness
    dimensions = {
        "ReferencedSegmentNumber": "SegmentIdentificationSequence",
        "ImagePositionPatient": "PlanePositionSequence",
    }
    plane = item(ImageOrientationPatient=common.orientation(grid))
    return item(
        ImageType=["DERIVED", "PRIMARY"],
        SeriesDescription="RegViewer labels",
        ContentLabel="LABELS",
        ContentDescription=None,
        ContentCreatorName=None,
        SegmentationType="BINARY",
        LossyImageCompression="00",
        DimensionOrganizationSequence=[item(DimensionOrganizationUID=organisation)],
        DimensionIndexSequence=[
            item(
                DimensionOrganizationUID=organisation,
                DimensionIndexPointer=Tag(keyword),
                FunctionalGroupPointer=Tag(group),
            )
            for keyword, group in dimensions.items()
        ],
        SharedFunctionalGroupsSequence=[
            item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[plane])
        ],
    )


def _segment(number: int, structure: Structure) -> Dataset:
    from highdicom.color import CIELabColor

    tissue = code("85756007", "SCT", "Tissue")
    return item(
        SegmentNumber=number,
        SegmentLabel=structure.name,
        SegmentDescription=f"Label {structure.value}",
        SegmentAlgorithmType="SEMIAUTOMATIC",
        SegmentAlgorithmName="RegViewer",
        SegmentedPropertyCategoryCodeSequence=tissue,
        SegmentedPropertyTypeCodeSequence=tissue,
        RecommendedDisplayCIELabValue=list(CIELabColor.from_rgb(*structure.colour).value),
    )


def _derivations(sources: list[Dataset], grid: Grid) -> list[list[Dataset]]:
    """For each slice, the source image that lies in it, by which viewers pair the two; else all of them."""
    by_slice = {round(plane): [header] for plane, header in scanned_planes(sources, grid).items()}
    derivations = []
    for index in range(grid.shape[0]):
        images = common.references(by_slice.get(index, sources))
        for image in images:
            purpose = code("121322", "DCM", "Source image for image processing operation")
            image.PurposeOfReferenceCodeSequence = purpose
        how = code("113076", "DCM", "Segmentation")
        derivations.append([item(SourceImageSequence=images, DerivationCodeSequence=how)])
    return derivations
