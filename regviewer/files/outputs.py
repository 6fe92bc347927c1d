"""Checks on where something is to be written, made before the work rather than after it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from regviewer.errors import RegViewerError
from regviewer.images.image import Image


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a path that is one of the inputs, or whose folder cannot be written."""
    if path.exists() and any(each and each.exists() and each.samefile(path) for each in inputs):
        raise RegViewerError(f"{path}: is an input, which is never overwritten; choose another name")
    above = next((folder for folder in path.absolute().parents if folder.exists()), path)
    if not above.is_dir():
        raise RegViewerError(f"{above}: is a file, so nothing can be written into it")
    if not os.access(above, os.W_OK):
        raise RegViewerError(f"{above}: cannot be written: permission denied")


def files_of(*images: Image | None) -> list[Path | None]:
    """Every file that these images were read from."""
    return [path for image in images if image for path in (image.info.path, *image.info.dicom_files)]
