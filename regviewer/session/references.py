"""How a session finds its images again, and knows that they are the same."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from regviewer.errors import CancelToken
from regviewer.files.dispatch import load
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.session.values import grid_from, grid_record

_fingerprints: WeakKeyDictionary[Image, str] = WeakKeyDictionary()


def fingerprint(image: Image) -> str:
    """A digest of the voxels, which outlasts renaming, recompressing and anonymising the files."""
    if image not in _fingerprints:
        little_endian = image.voxels.astype(image.voxels.dtype.newbyteorder("<"), copy=False)
        _fingerprints[image] = "sha256:" + hashlib.sha256(little_endian.reshape(-1).data).hexdigest()
    return _fingerprints[image]


def reference_record(image: Image, folder: Path) -> dict[str, Any]:
    """For a session in `folder`."""
    info, relative = image.info, None
    assert info.path
    with suppress(ValueError):  # on Windows, no path leads to another drive
        relative = Path(os.path.relpath(info.path.resolve(), folder.resolve())).as_posix()
    return {
        "relative_path": relative,
        "path": info.path.resolve().as_posix(),
        "is_folder": info.path.is_dir(),
        "series": info.series,
        "frame": info.frame,
        "grid": grid_record(image.grid),
        "fingerprint": fingerprint(image),
    }


@dataclass(frozen=True, repr=False)
class Reference:
    paths: tuple[Path, ...]  # where to look, in order
    is_folder: bool
    series: str | None
    frame: int
    grid: Grid
    fingerprint: str

    @classmethod
    def from_record(cls, record: Mapping[str, Any], folder: Path) -> Reference:
        paths = tuple(folder / record[key] for key in ("relative_path", "path") if record[key] is not None)
        series = None if record["series"] is None else str(record["series"])
        grid = grid_from(record["grid"])
        return cls(
            paths, bool(record["is_folder"]), series, int(record["frame"]), grid, record["fingerprint"]
        )

    @property
    def found(self) -> list[Path]:
        """The places where something still is."""
        return list(dict.fromkeys(path.resolve() for path in self.paths if os.path.exists(path)))  # noqa: PTH110  never raises

    def load(self, cancel: CancelToken | None = None) -> tuple[Image, bool]:
        """The image, and whether it is unchanged. Of two places, one that holds it unchanged wins."""
        images = []
        for path in self.found or self.paths[-1:]:
            image = load(path, self.series, self.frame, cancel=cancel)
            if image.grid.matches(self.grid) and fingerprint(image) == self.fingerprint:
                return image, True
            images.append(image)
        return images[0], False
