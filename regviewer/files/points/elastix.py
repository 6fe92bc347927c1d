"""elastix's point lists: `index` or `point`, the count, then one point a line."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.atomic import atomic_path
from regviewer.files.points.base import Listing, coordinates, printed
from regviewer.text import read_text


def read_elastix(path: Path) -> Listing:
    lines = enumerate(read_text(path).split("\n"), 1)
    (_, (kind, *_)), *rows = [(line, text.split()) for line, text in lines if text.strip()]
    count = " ".join(rows.pop(0)[1]) if rows else ""
    if count != str(len(rows)):
        raise RegViewerError(f"{path}: announces {count[:30]!r} points, but holds {len(rows)}")
    width = max((len(cells) for _, cells in rows), default=3)
    if width not in (2, 3):
        raise RegViewerError(f"{path}: each line must hold two or three numbers")
    return Listing([""] * len(rows), coordinates(path, rows, range(width)), in_voxels=kind.lower() == "index")


def write_elastix(path: Path, points: np.ndarray) -> None:
    lines = ["point", str(len(points)), *(" ".join(printed(point)) for point in points)]
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", "ascii")
