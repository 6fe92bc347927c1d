"""Transforms in other tools' files. Whatever a file's own direction, ours maps fixed points to moving."""

from __future__ import annotations

import os
from pathlib import Path

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.atomic import atomic_path
from regviewer.files.source import Source, reading
from regviewer.files.transforms import field, flirt, itk
from regviewer.images.image import Image
from regviewer.text import read_text
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import Linear

# Where two formats share an ending, the first is meant unless the other is named.
FORMATS = {
    "itk": (".tfm", ".txt", ".mat"),
    "field": field.WRITABLE,
    "flirt": (".mat", ".txt"),
    "dicom": (".dcm",),
}
LINEAR_NAME, FIELD_NAME = "transform.tfm", "field.nii.gz"  # in a result folder


def transform_file(path: str | os.PathLike[str]) -> Path:
    """The file itself, or the transform in a result folder."""
    path = Path(path)
    if not path.is_dir():
        return path
    for name in FIELD_NAME, LINEAR_NAME:
        if (path / name).is_file():
            return path / name
    raise RegViewerError(f"{path}: this folder holds neither {LINEAR_NAME} nor {FIELD_NAME}")


def load_transform(
    path: str | os.PathLike[str], *, fixed: Image | Source | None = None, moving: Image | Source | None = None
) -> Transform:
    """Read a transform file of any format, or that of a result folder.

    A FLIRT matrix needs both images. A DICOM registration is read in the direction that their frames
    of reference ask for, and without them from its own frame.
    """
    path = transform_file(path)
    with reading(path), path.open("rb") as file:
        head = file.read(132)
        if not head:
            raise RegViewerError("the file is empty")
        if path.name.lower().endswith(field.READABLE):
            return field.read_field(path)
        if head[128:] == b"DICM" or path.suffix.lower() == ".dcm":
            from regviewer.files.dicom.registration import read_registration

            return read_registration(path, fixed, moving)
        if head.startswith(itk.HDF5_MARK):
            return itk.read_hdf5(path)
        if head.startswith(itk.MATLAB_MARKS):
            return itk.read_matlab(path)
        text = read_text(path)
        if "parameters:" in text.lower():
            return itk.parse_text(text)
        return flirt.parse_flirt(text, fixed, moving)


def format_for(path: Path, format: str | None = None) -> str:
    """The format that a file of this name is written in."""
    if format is not None and format not in FORMATS:
        raise RegViewerError(f"unknown transform format {format!r}; choose from {', '.join(FORMATS)}")
    choices = {format: FORMATS[format]} if format else FORMATS
    for name, endings in choices.items():
        if path.name.lower().endswith(endings):
            return name
    known = ", ".join(dict.fromkeys(ending for endings in choices.values() for ending in endings))
    raise RegViewerError(
        f"{path}: the name of {f'this {format}' if format else 'a transform'} file must end in {known}"
    )


def save_transform(
    transform: Transform,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    fixed: Image | None = None,
    moving: Image | None = None,
    cancel: CancelToken | None = None,
) -> None:
    """Write the whole transform. A field lies on the grid of `fixed`, or else on the transform's domain."""
    path = Path(path)
    format, grid = format_for(path, format), fixed.grid if fixed else transform.domain
    if format == "field" and grid is None:
        raise RegViewerError(f"{path}: a displacement field needs the fixed image's grid, which is not known")
    if format in ("itk", "flirt") and not isinstance(transform, Linear):
        raise RegViewerError(
            f"{path}: a matrix cannot hold a deformable transform; save it as a field (.nii.gz)"
        )
    if format in ("flirt", "dicom") and (fixed is None or moving is None):
        raise RegViewerError(f"{path}: this format refers to both images; write it with 'regviewer export'")
    with atomic_path(path) as temporary:
        if format == "field" and grid:
            field.write_field(transform, grid, temporary, cancel)
        elif format == "itk" and isinstance(transform, Linear):
            itk.write_linear(transform, 2 if grid and field.is_planar(transform, grid) else 3, temporary)
        elif format == "flirt" and fixed and moving:
            flirt.write_flirt(transform, fixed, moving, temporary)
        elif fixed and moving:
            from regviewer.files.dicom.write_registration import write_registration

            write_registration(transform, fixed, moving, temporary, cancel)
