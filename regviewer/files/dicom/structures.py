"""Structure sets (RTSTRUCT) and segmentations (SEG), as named label maps.

Structures may overlap, and a label map cannot. So frame 0 shows all, the smaller on top of the
larger, and where there are several, each has a frame of its own in which it is whole.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.dicom.contours import contour_grid, lies_on, slice_masks
from regviewer.files.dicom.elements import Elements
from regviewer.files.dicom.instance import Instance
from regviewer.files.dicom.pixels import FrameReader
from regviewer.files.dicom.placing import place
from regviewer.files.dicom.sorting import grouped, levels_of, named, stacks_of
from regviewer.files.dicom.volume import stored_values
from regviewer.files.source import Source
from regviewer.images.grid import Grid
from regviewer.images.image import Label

Masks = Callable[[int], Iterator[tuple[int, np.ndarray]]]  # a structure's slices: index and mask


def segmentation_source(instance: Instance) -> Source:
    tags, slices = instance.tags, instance.slices
    if len(stacks_of(slices)) > 1:
        raise RegViewerError("a segmentation whose frames do not form one stack is not supported")
    placement = place([level[0] for level in levels_of(slices)] if slices[0].position else slices[:1], True)
    indices = np.rint(placement.indices(slices)).astype(int)
    if indices[:, 1:].any():
        raise RegViewerError("a segmentation whose frames are shifted against each other is not supported")
    labels = {
        number: Label(item.text("SegmentLabel") or f"Segment {number}", _lab_colour(item))
        for item in tags.items("SegmentSequence")
        if (number := item.binary("SegmentNumber"))
    }
    kind = tags.text("SegmentationType")
    half = tags.binary("MaximumFractionalValue", default=255) / 2 if kind == "FRACTIONAL" else 0

    def masks(number: int) -> Iterator[tuple[int, np.ndarray]]:
        reader = FrameReader()
        for one, index in zip(slices, indices[:, 0], strict=True):
            if kind == "LABELMAP":
                yield index, stored_values(one, reader) == number
            elif one.segment == number:
                yield index, stored_values(one, reader) > half

    notes = placement.notes + ["Its fractions count as inside from one half up."] * (kind == "FRACTIONAL")
    source = _label_source(instance, placement.grid, labels, masks, notes)
    return replace(source, info=replace(source.info, oriented=bool(slices[0].position)))


def structure_source(instance: Instance, images: list[Source]) -> Source:
    """On the grid of the image that it was drawn on, if that is among `images`."""
    tags = instance.tags
    regions = {int(item.number("ROINumber")): item for item in tags.items("StructureSetROISequence")}
    drawn = {int(item.number("ReferencedROINumber")): item for item in tags.items("ROIContourSequence")}
    labels: dict[int, Label] = {}
    outlines, unfilled = {}, []
    for number, region in regions.items():
        name, item = region.text("ROIName") or f"Structure {number}", drawn.get(number, Elements({}))
        polygons = [
            np.reshape(contour.numbers("ContourData"), (-1, 3))
            for contour in item.items("ContourSequence")
            if contour.text("ContourGeometricType").startswith("CLOSED")
        ]
        if not (polygons := [polygon for polygon in polygons if len(polygon) > 2]):
            unfilled.append(name)
            continue
        value = (
            number if 0 < number < 2**16 else min(set(range(1, 2 * len(regions) + 1)) - {*regions, *labels})
        )
        colour = tuple(int(np.clip(part, 0, 255)) for part in item.numbers("ROIDisplayColor"))
        labels[value], outlines[value] = Label(name, colour if len(colour) == 3 else None), polygons
    if not labels:
        raise RegViewerError("a structure set with no closed contours")

    notes = [f"Points, lines and empty structures are left out: {named(unfilled)}."] if unfilled else []
    world = next(filter(None, (item.text("ReferencedFrameOfReferenceUID") for item in regions.values())), "")
    everything = [polygon for polygons in outlines.values() for polygon in polygons]
    image = _drawn_on(tags, world, images, everything)
    if image is None:
        grid = contour_grid(everything)
        notes.append("The image that it was drawn on is not here, so it has a grid of its own.")
    else:
        grid = image.grid
    planes = np.array(image.planes) if image else np.arange(grid.shape[0], dtype=float)
    source = _label_source(instance, grid, labels, lambda n: slice_masks(outlines[n], grid, planes), notes)
    return replace(source, info=replace(source.info, frame_of_reference=world))


def _drawn_on(tags: Elements, world: str, images: list[Source], polygons: list[np.ndarray]) -> Source | None:
    referenced = {
        series.text("SeriesInstanceUID")
        for frame in tags.items("ReferencedFrameOfReferenceSequence")
        for study in frame.items("RTReferencedStudySequence")
        for series in study.items("RTReferencedSeriesSequence")
    }
    candidates = [image for image in images if image.kind == "image" and image.info.oriented]
    named_ones = [image for image in candidates if image.info.series_uid in referenced]
    same_world = [image for image in candidates if world and image.info.frame_of_reference == world]
    same_world.sort(key=lambda image: -image.grid.size)
    return next((image for image in named_ones + same_world if lies_on(polygons, image.grid)), None)


def _label_source(
    instance: Instance, grid: Grid, labels: dict[int, Label], masks: Masks, notes: list[str]
) -> Source:
    numbers = list(labels)
    names = ["all structures, the smaller on top", *(label.name for label in labels.values())]
    frame_names = tuple(names) if len(labels) > 1 else ()

    def paint(chosen: list[int], cancel: CancelToken | None) -> np.ndarray:
        packed = []
        for number in chosen:
            for index, mask in masks(number):
                raise_if_cancelled(cancel)
                packed.append((number, index, np.count_nonzero(mask), np.packbits(mask)))
        voxels = np.zeros(grid.shape, np.min_scalar_type(max(numbers, default=0)))
        structures = grouped(packed, lambda piece: piece[0]).values()
        for pieces in sorted(structures, key=lambda pieces: -sum(piece[2] for piece in pieces)):
            for number, index, _, bits in pieces:
                voxels[index].ravel()[np.unpackbits(bits, count=voxels[index].size).view(bool)] = number
        return voxels

    def read(wanted: Sequence[int], cancel: CancelToken | None) -> list[np.ndarray]:
        return [paint(numbers[frame - 1 : frame] if frame else numbers, cancel) for frame in wanted]

    info = replace(instance.info(), frame_count=len(frame_names) or 1, labels=labels, notes=tuple(notes))
    return Source(
        grid, info, read, "labels", instance.number, instance.tags.text("StudyDescription"), frame_names
    )


def _lab_colour(segment: Elements) -> tuple[int, int, int] | None:
    """sRGB from DICOM's 16-bit CIELab."""
    raw = segment.raw("RecommendedDisplayCIELabValue")
    if len(raw) != 6:
        return None
    lightness, a, b = np.array(struct.unpack(segment.order + "3H", raw)) / 65535 * (100, 255, 255) - (
        0,
        128,
        128,
    )
    roots = (lightness + 16) / 116 + np.array([a / 500, 0, -b / 200])
    xyz = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29)) * (0.95047, 1, 1.08883)
    matrix = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
    linear = np.clip(matrix @ xyz, 0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    red, green, blue = (round(255 * float(part)) for part in encoded)
    return red, green, blue
