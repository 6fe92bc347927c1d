"""Carrying images through a transform, and writing them in any format, DICOM included."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.dispatch import save, writer_for
from regviewer.files.outputs import check_output, files_of
from regviewer.files.source import Source, check_size, reading
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import Linear
from regviewer.transforms.resample import as_field, resample


def is_dicom_name(path: Path) -> bool:
    """A folder, or a name without an ending, stands for a series, and `.dcm` for one object."""
    return path.is_dir() or path.suffix.lower() in ("", ".dcm")


def check_side(info: ImageInfo, expected_frame: str, opposite_frame: str) -> None:
    """Refuse an image whose DICOM frame of reference is not that of its side of the registration."""
    frame = info.frame_of_reference
    if not frame or not expected_frame or frame == expected_frame:
        return
    if frame == opposite_frame:
        raise RegViewerError(f"{info.path}: lies on the other side of the registration; check the direction")
    raise RegViewerError(f"{info.path}: its frame of reference is that of neither registered image")


def source_of(image: Image) -> Source:
    return Source(image.grid, replace(image.info, frame_count=1), lambda frames, cancel: [image.voxels])


def carry(
    source: Source,
    transform: Transform,
    onto: Image | Grid | None,
    path: Path,
    *,
    labels: bool = False,
    cancel: CancelToken | None = None,
) -> None:
    """Resample every frame once and write them. `transform` takes points of `onto` into the source.

    `labels` keeps the values as they are; a map that names its structures is always treated so.
    As DICOM, labels become a Segmentation, contours a structure set (with `labels`, a Segmentation),
    a dose RT Dose, and anything else a series in the folder `path`.
    """
    target = onto if isinstance(onto, Image) else None
    grid = onto.grid if isinstance(onto, Image) else onto or source.grid
    check_output(path, [source.info.path, *source.info.dicom_files, *files_of(target)])
    if not _overlaps(transform, grid, source.grid):
        raise RegViewerError(
            f"{source.info.path or 'the image'}: none of it would land in the output; check the direction"
        )
    if is_dicom_name(path):
        if target is None:
            raise RegViewerError(f"{path}: DICOM needs an image's frame of reference; name one with --onto")
        return _carry_to_dicom(source, transform, target, path, labels, cancel)
    writer_for(path)
    count = 1 if source.kind == "labels" else source.info.frame_count  # frame 0 shows all structures
    with reading(path):
        check_size((count, *grid.shape))
    if count > 1 and not isinstance(transform, Linear):
        transform = as_field(transform, grid, cancel)  # evaluated once, for all frames
    frames = source.load_all(cancel) if count > 1 else [source.load(0, cancel)]
    interpolation, fill = ("nearest", 0) if labels or source.info.labels else (None, None)
    carried = [
        resample(frame, transform, onto, interpolation=interpolation, fill=fill, cancel=cancel)
        for frame in frames
    ]
    raise_if_cancelled(cancel)
    save(carried, path)


def _overlaps(transform: Transform, target: Grid, source: Grid) -> bool:
    """Both ways are tried, since a thin or small image slips between the other's points."""
    here, there = (grid.with_spacing(grid.extent_mm / 24).points() for grid in (target, source))
    return bool(
        source.contains(transform.map(here)).any() or target.contains(transform.inverse().map(there)).any()
    )


def _carry_to_dicom(
    source: Source, transform: Transform, onto: Image, path: Path, labels: bool, cancel: CancelToken | None
) -> None:
    from regviewer.files.dicom.write_contours import write_contours
    from regviewer.files.dicom.write_dose import write_dose
    from regviewer.files.dicom.write_seg import write_seg
    from regviewer.files.dicom.write_series import write_series

    info = source.info
    if info.frame_count > 1 and source.kind != "labels":
        raise RegViewerError(f"{path}: {info.frame_count} frames cannot be written as DICOM; use .nii.gz")
    if labels or info.labels:
        write = write_contours if info.modality == "RTSTRUCT" and not labels else write_seg
        file = _object_file(path, "contours" if write is write_contours else "labels")
        carried, mask_of = _carried_structures(source, transform, onto, cancel)
        write(carried, file, onto, cancel, mask_of)
    elif info.modality == "RTDOSE":
        file = _object_file(path, "dose")
        write_dose(resample(source.load(0, cancel), transform, onto, fill=0, cancel=cancel), file, onto)
    elif _names_one_object(path):
        raise RegViewerError(f"{path}: only labels, contours or a dose fit one DICOM file; name a folder")
    else:
        write_series(resample(source.load(0, cancel), transform, onto, cancel=cancel), path, onto, cancel)


def _carried_structures(
    source: Source, transform: Transform, onto: Image, cancel: CancelToken | None
) -> tuple[Image, Callable[[int], np.ndarray] | None]:
    """The label map and, where structures may overlap, the whole mask of each by its value."""
    if source.info.frame_count == 1:
        image = source.load(0, cancel)
        return resample(image, transform, onto, interpolation="nearest", fill=0, cancel=cancel), None
    # The transform is evaluated once: each voxel learns the number, from 1, of the one that it comes from.
    numbers = Image(
        np.arange(1, source.grid.size + 1, dtype=np.uint32).reshape(source.grid.shape), source.grid
    )
    origins = resample(numbers, transform, onto, interpolation="nearest", fill=0, cancel=cancel).voxels

    def carried(frame: int) -> np.ndarray:
        return np.insert(source.load(frame, cancel).voxels.ravel(), 0, 0)[origins]

    frames = {value: frame for frame, value in enumerate(source.info.labels, 1)}
    return Image(carried(0), onto.grid, source.info), lambda value: carried(frames[value]) != 0


def _names_one_object(path: Path) -> bool:
    return path.suffix.lower() == ".dcm" and not path.is_dir()


def _object_file(path: Path, stem: str) -> Path:
    """A file that the user did not name must not replace one."""
    if _names_one_object(path):
        return path
    if (file := path / f"{stem}.dcm").exists():
        raise RegViewerError(f"{file}: already exists; name the .dcm file itself to replace it")
    return file
