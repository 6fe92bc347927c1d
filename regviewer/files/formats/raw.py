"""Voxels with no header, laid out as the user says."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.formats.axes import NO_ORIENTATION, grid_from_file
from regviewer.files.formats.block import Block
from regviewer.files.source import Source
from regviewer.images.image import ImageInfo

TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
EXAMPLE = "raw:256x256x120,int16,big,spacing=0.9x0.9x2,skip=512"


@dataclass(frozen=True)
class RawLayout:
    """As text it serves as an image's `series`, so a session or a command can name the layout too."""

    PREFIX: ClassVar = "raw:"

    sizes: tuple[int, ...]  # columns, rows and perhaps slices
    type: str = "uint8"
    big_endian: bool = False
    spacing_mm: tuple[float, ...] = (1.0, 1.0, 1.0)
    skip: int = 0  # bytes before the first voxel

    def __str__(self) -> str:
        sizes, spacing = ("x".join(map(str, values)) for values in (self.sizes, self.spacing_mm))
        order = "big" if self.big_endian else "little"
        return f"{self.PREFIX}{sizes},{self.type},{order},spacing={spacing},skip={self.skip}"

    @classmethod
    def from_text(cls, text: str) -> RawLayout:
        try:
            sizes, kind, *rest = text.removeprefix(cls.PREFIX).lower().replace(" ", "").split(",")
            options = dict(part.split("=") for part in rest if part not in ("big", "little"))
            spacing = tuple(map(float, options.pop("spacing", "1x1x1").split("x")))
            layout = cls(
                tuple(map(int, sizes.split("x"))), kind, "big" in rest, spacing, int(options.pop("skip", 0))
            )
            if (
                options
                or kind not in TYPES
                or {len(layout.sizes), len(spacing)} - {2, 3}
                or min(spacing) <= 0
            ):
                raise ValueError
        except ValueError:
            raise RegViewerError(f"'{text}' is not a layout of raw voxels, such as {EXAMPLE}") from None
        return layout

    @property
    def file_bytes(self) -> int:
        return self.skip + math.prod(self.sizes) * np.dtype(self.type).itemsize

    def open_source(self, path: Path) -> Source:
        grid = grid_from_file(self.sizes, np.diag([*(*self.spacing_mm, 1)[:3], 1]))
        if (size := path.stat().st_size) != self.file_bytes:  # a wrong size would still give some picture
            raise RegViewerError(f"has {size:,} bytes, but this layout needs {self.file_bytes:,}")
        dtype = np.dtype(self.type).newbyteorder(">" if self.big_endian else "<")
        info = ImageInfo(path, str(self), oriented=False, notes=(NO_ORIENTATION,))
        return Source(grid, info, Block(path, grid.shape, dtype, start=self.skip).read)
