"""From one file to the slices in it: one, the frames of a multi-frame object, or the tiles of a mosaic."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.dicom.elements import Elements, quietly
from regviewer.files.dicom.pixels import Pixels
from regviewer.files.formats.axes import NO_PIXEL_SIZE

FUNCTIONAL_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "MRDiffusionSequence",
    "MRImageFrameTypeSequence",
    "CTImageFrameTypeSequence",
    "SegmentIdentificationSequence",
)
UNPLACED_FRAMES = (
    "Only its first slice has a position. The direction of the others is assumed: check for mirroring."
)
Vector = tuple[float, ...]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Slice:
    pixels: Pixels
    index: int  # of the frame in its file
    shape: tuple[int, ...]
    corner: tuple[int, int]  # in its frame; other than zero for a tile
    position: Vector  # empty where the file does not place the slice
    orientation: Vector  # along a row, then down a column
    spacing: Vector  # between rows, then between columns
    step: float  # to the next slice, as the header claims; zero where unknown
    slope: float
    intercept: float
    padding: tuple[int, int] | None  # the range of stored values that mark no measurement
    image_type: str
    echo_ms: float
    times: Vector  # whatever may tell time points apart, the most telling first
    sequence: tuple[str, float, int]  # the order of acquisition
    segment: int
    uid: str
    frame_of_reference: str
    doubt: str = ""  # what had to be assumed about its place

    @property
    def name(self) -> str:
        return self.pixels.path.name + (f" (frame {self.index + 1})" if self.pixels.frames > 1 else "")


@lru_cache(256)
def plane_axes(orientation: Vector) -> np.ndarray:
    """Rows of unit length: the normal, down a column, along a row."""
    along, down = (vector / np.linalg.norm(vector) for vector in np.reshape(orientation, (2, 3)))
    if 5e-5 < abs(along @ down) < 0.01:  # rounding in the header, not real shear
        down = down - (along @ down) * along
        down /= np.linalg.norm(down)
    normal = np.cross(along, down)
    return np.array([normal / np.linalg.norm(normal), down, along])


@lru_cache(256)
def _is_orientation(cosines: Vector) -> bool:
    if len(cosines) != 6:
        return False
    pair = np.reshape(cosines, (2, 3))
    return bool(np.allclose(pair @ pair.T, np.eye(2), atol=0.1))


def slices_in(tags: Elements, pixels: Pixels) -> list[Slice]:
    if tags.raw("PerFrameFunctionalGroupsSequence") or tags.raw("SharedFunctionalGroupsSequence"):
        return _enhanced(tags, pixels)
    if tags.text("Modality") == "NM":
        tags = tags.including(tags.items("DetectorInformationSequence")[:1])
    whole = _slice(tags, pixels, 0)
    if "MOSAIC" in whole.image_type.split("\\"):
        return _siemens_mosaic(tags, whole)
    if "VFRAME" in whole.image_type and (
        tiles := tags.items(tags.private(0x65, b"Image Private Header", 0x51))
    ):
        return _uih_grid([tile.numbers("ImagePositionPatient") for tile in tiles], whole)
    if pixels.frames == 1:
        return [whole]

    offsets = tags.numbers("GridFrameOffsetVector")
    is_nuclear, is_film = (
        tags.text("Modality") == "NM",
        bool(tags.raw("FrameTime") or tags.raw("FrameTimeVector")),
    )
    if not offsets and whole.step and ("RECON TOMO" in whole.image_type or not (is_nuclear or is_film)):
        offsets = tuple(index * whole.step for index in range(pixels.frames))
        if not is_nuclear and whole.position:
            whole = replace(whole, doubt=UNPLACED_FRAMES)
    if not whole.position or len(offsets) < pixels.frames:  # a film, rather than a volume
        return [replace(_slice(tags, pixels, index), position=()) for index in range(pixels.frames)]
    shifts = np.outer(np.subtract(offsets[: pixels.frames], offsets[0]), plane_axes(whole.orientation)[0])
    return [replace(whole, index=n, position=tuple(whole.position + shift)) for n, shift in enumerate(shifts)]


def _slice(tags: Elements, pixels: Pixels, index: int) -> Slice:
    position, orientation = tags.numbers("ImagePositionPatient"), tags.numbers("ImageOrientationPatient")
    if not _is_orientation(orientation):
        position = orientation = ()
    spacing = tags.numbers("PixelSpacing") or tags.numbers("ImagerPixelSpacing") or _ultrasound_spacing(tags)
    doubt, aspect = "", tags.numbers("PixelAspectRatio")
    if len(spacing) != 2 or min(spacing) <= 0:
        spacing = (aspect[0] / aspect[1], 1.0) if len(aspect) == 2 and min(aspect) > 0 else (1.0, 1.0)
        doubt = NO_PIXEL_SIZE
    padding = None
    if tags.raw("PixelPaddingValue"):
        code = "h" if pixels.dtype.kind == "i" else "H"
        value = tags.binary("PixelPaddingValue", code)
        limit = tags.binary("PixelPaddingRangeLimit", code, value)
        padding = min(value, limit), max(value, limit)
    scaled = len(pixels.shape) == 2 and not tags.raw("ModalityLUTSequence")
    return Slice(
        pixels=pixels,
        index=index,
        shape=pixels.shape,
        corner=(0, 0),
        position=position if len(position) == 3 else (),
        orientation=orientation,
        spacing=spacing,
        step=tags.number("SpacingBetweenSlices") or tags.number("SliceThickness"),
        slope=(tags.number("DoseGridScaling") or tags.number("RescaleSlope") or 1.0) if scaled else 1.0,
        intercept=tags.number("RescaleIntercept") if scaled else 0.0,
        padding=padding,
        image_type=tags.text("FrameType") or tags.text("ImageType"),
        echo_ms=round(tags.binary("EffectiveEchoTime", "d") or tags.number("EchoTime"), 2),
        times=(
            tags.binary("TemporalPositionIndex", "I") or tags.number("TemporalPositionIdentifier"),
            tags.number("AcquisitionNumber"),
            tags.number("TriggerTime"),
            tags.number("FrameReferenceTime"),
            tags.binary("DiffusionBValue", "d"),
        ),
        sequence=(tags.text("AcquisitionTime"), tags.number("InstanceNumber"), index),
        segment=tags.binary("ReferencedSegmentNumber"),
        uid=tags.text("SOPInstanceUID"),
        frame_of_reference=tags.text("FrameOfReferenceUID"),
        doubt=doubt,
    )


def _ultrasound_spacing(tags: Elements) -> Vector:
    """That of the regions measured in centimetres, if they agree."""
    sizes = {
        tuple(10.0 * region.binary(f"PhysicalDelta{axis}", "d") for axis in "YX")
        for region in tags.items("SequenceOfUltrasoundRegions")
        if all(region.binary(f"PhysicalUnits{axis}Direction") == 3 for axis in "YX")
    }
    return sizes.pop() if len(sizes) == 1 else ()


def _enhanced(tags: Elements, pixels: Pixels) -> list[Slice]:
    def contents(groups: list[Elements]) -> list[Elements]:
        return [item for group in groups for name in FUNCTIONAL_GROUPS for item in group.items(name)[:1]]

    shared = tags.including(contents(tags.items("SharedFunctionalGroupsSequence")))
    frames = tags.items("PerFrameFunctionalGroupsSequence") or [Elements({})] * pixels.frames
    if len(frames) != pixels.frames:
        raise RegViewerError(f"holds {pixels.frames} frames, but describes {len(frames)}")
    return [_slice(shared.including(contents([own])), pixels, index) for index, own in enumerate(frames)]


def _siemens_mosaic(tags: Elements, whole: Slice) -> list[Slice]:
    """Only the CSA header says which way the tiles run, and a guess could mirror the patient."""
    with quietly():
        from nibabel.nicom import csareader

    raw = tags.private(0x29, b"SIEMENS CSA HEADER", 0x10)
    csa = csareader.read(raw) if raw else {"tags": {}}
    count, normal = csareader.get_n_mosaic(csa), csareader.get_slice_normal(csa)
    if not count or normal is None or whole.doubt or not (whole.position and whole.step):
        raise RegViewerError("a Siemens mosaic without the private header that places its slices")
    across = math.ceil(math.sqrt(count))
    shape = (whole.shape[0] // across, whole.shape[1] // across)
    _check_tiles(shape)
    # The position given is that of a slice as large as the whole mosaic, about the first tile's centre.
    margin = np.subtract(whole.shape[:2], shape) / 2 * whole.spacing
    first = whole.position + margin @ plane_axes(whole.orientation)[1:]
    return _tiles(whole, shape, [tuple(first + n * abs(whole.step) * normal) for n in range(count)], across)


def _uih_grid(positions: list[Vector], whole: Slice) -> list[Slice]:
    if not whole.orientation or any(len(position) != 3 for position in positions):
        raise RegViewerError("a UIH grid without the private header that places its slices")
    across = math.ceil(math.sqrt(len(positions)))
    shape = (whole.shape[0] // math.ceil(len(positions) / across), whole.shape[1] // across)
    _check_tiles(shape)
    return _tiles(whole, shape, positions, across)


def _check_tiles(shape: tuple[int, int]) -> None:
    if min(shape) < 8:
        raise RegViewerError("its header claims more tiles than the image can hold")


def _tiles(whole: Slice, shape: tuple[int, int], positions: list[Vector], across: int) -> list[Slice]:
    return [
        replace(
            whole,
            shape=shape + whole.shape[2:],
            corner=(n // across * shape[0], n % across * shape[1]),
            position=position,
        )
        for n, position in enumerate(positions)
    ]
