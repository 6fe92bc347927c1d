"""Atlases on disk: given as pairs of files, or found in a folder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from regviewer.cohorts.names import distinct_stems, stem
from regviewer.errors import RegViewerError
from regviewer.files.dispatch import load
from regviewer.files.formats.table import READERS, module_for
from regviewer.images.image import Image
from regviewer.segmentation.atlas import Atlas

LABEL_TAG = re.compile(r"[-_. ](labels?|segmentation|d?seg)$", re.IGNORECASE)
LABEL_TABLE = re.compile(r"(label[-_ ]?names|labels|dseg)\.(csv|tsv|txt|label|ctbl)", re.IGNORECASE)
SECOND_HALVES = ".img", ".img.gz"  # of an Analyze pair, which is read by its header


class AtlasFiles(NamedTuple):
    """In a folder, either may be missing. That atlas then fails by name, rather than vanish."""

    image: Path | None
    labels: Path | None

    @property
    def path(self) -> Path:
        return self.image or self.labels or Path()


def find_atlases(folder: Path) -> list[AtlasFiles]:
    """`NAME` beside `NAME-labels`, or the same names in the folders `images` and `labels`."""
    if not folder.is_dir():
        raise RegViewerError(f"{folder}: no such folder")
    inner = {path.name.lower(): path for path in _entries(folder) if path.is_dir()}
    if "images" in inner and "labels" in inner:
        images, maps = _entries(inner["images"]), _entries(inner["labels"])
    else:
        entries = _entries(folder)
        maps = [path for path in entries if LABEL_TAG.search(_name(path))]
        images = [path for path in entries if path not in maps]
    map_of = {LABEL_TAG.sub("", _name(path)): path for path in maps}
    found = [AtlasFiles(path, map_of.get(_name(path))) for path in images]
    found = [files for files in found if files.labels or not files.path.is_dir()]
    if not any(files.labels for files in found):
        raise RegViewerError(
            f"{folder}: holds no atlas; name each pair like 1.nii.gz and 1-labels.nii.gz, "
            "or put them in the folders images and labels"
        )
    paired = {files.labels for files in found}
    return found + [AtlasFiles(None, path) for path in maps if path not in paired]


def find_label_table(folder: Path) -> Path | None:
    return next((path for path in sorted(folder.iterdir()) if LABEL_TABLE.fullmatch(path.name)), None)


def is_target(files: AtlasFiles, target: Image) -> bool:
    """An image that labelled itself would give a flattering result."""
    path = target.info.path
    return bool(path and files.image and files.image.resolve() == path.resolve())


def as_atlases(pairs: Sequence[AtlasFiles]) -> list[Atlas]:
    names = distinct_stems([files.path for files in pairs])
    return [
        Atlas(name, partial(_read, *(path and path.absolute() for path in files)))
        for name, files in zip(names, pairs, strict=True)
    ]


def _read(image: Path | None, labels: Path | None) -> tuple[Image, Image]:
    if image is None or labels is None:
        raise RegViewerError(f"{image or labels} has no {'label map' if image else 'image'} of the same name")
    return load(image), load(labels)


def _name(path: Path) -> str:
    return (path.name if path.is_dir() else stem(path)).casefold()


def _entries(folder: Path) -> list[Path]:
    """Images, and folders that may hold a DICOM series, with 2 before 10."""
    try:
        shown = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise RegViewerError(f"{folder}: {(error.strerror or 'cannot be read').lower()}") from None
    kept = [
        path
        for path in shown
        if path.is_dir()
        or path.suffix.lower() == ".dcm"
        or (module_for(path, READERS) and not path.name.lower().endswith(SECOND_HALVES))
    ]
    return sorted(kept, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))
