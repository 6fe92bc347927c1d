"""The table of pairs that `regviewer batch` registers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from regviewer.cohorts.names import column_key, distinct_stems, folder_names
from regviewer.cohorts.summary import SHEET_NAME, SUMMARY_NAME
from regviewer.errors import RegViewerError
from regviewer.files.tables import numbered_rows

FILE_COLUMNS = "fixed", "moving", "fixed_mask", "moving_mask", "fixed_landmarks", "moving_landmarks"
COLUMNS = *FILE_COLUMNS, "name", "preset", "fixed_series", "moving_series"
MOST_PAIRS = 100_000


@dataclass(frozen=True)
class Row:
    line: int
    name: str
    folder: str  # within the batch's folder
    cells: Mapping[str, str]  # those that are not empty
    base: Path  # the manifest's folder

    def path(self, column: str) -> Path | None:
        return located(self.cells[column], self.base) if column in self.cells else None


@dataclass(frozen=True)
class Manifest:
    path: Path
    rows: list[Row]
    ignored: list[str]  # headings that mean nothing to us


def read_manifest(path: Path) -> Manifest:
    """Only a fault of the whole table is refused here. A bad row is found when its turn comes."""
    table = numbered_rows(path)
    keyed = ((number, [column_key(cell) for cell in cells]) for number, (_, cells) in enumerate(table))
    top, keys = next(((number, keys) for number, keys in keyed if {"fixed", "moving"} <= set(keys)), (0, []))
    if not keys:
        raise RegViewerError(f"{path}: no row has the headings fixed and moving")
    if twice := [key for key in COLUMNS if keys.count(key) > 1]:
        raise RegViewerError(f"{path}, line {table[top][0]}: the column {twice[0]} is there twice")
    if len(table) - top > MOST_PAIRS + 1:
        raise RegViewerError(f"{path}: more than the limit of {MOST_PAIRS:,} pairs")
    records = {
        line: {key: cell for key, cell in zip(keys, cells, strict=False) if cell and key in COLUMNS}
        for line, cells in table[top + 1 :]
        if cells != table[top][1] and not (cells[0].startswith("#") and not any(cells[1:]))
    }
    if not records:
        raise RegViewerError(f"{path}: has headings, but no pairs")
    base = path.absolute().parent
    fixed, moving = (
        distinct_stems([located(cells.get(role, "missing"), base) for cells in records.values()])
        for role in ("fixed", "moving")
    )
    names = [cells.get("name") or f"{moving[n]}-to-{fixed[n]}" for n, cells in enumerate(records.values())]
    folders = folder_names(names, [SUMMARY_NAME, SHEET_NAME])
    rows = [Row(line, names[n], folders[n], cells, base) for n, (line, cells) in enumerate(records.items())]
    ignored = [
        heading for heading, key in zip(table[top][1], keys, strict=True) if key and key not in COLUMNS
    ]
    return Manifest(path, rows, ignored)


def located(text: str, base: Path) -> Path:
    """A path from the manifest, which may have been written on Windows."""
    given = os.path.expanduser(text.strip('"'))  # noqa: PTH111  these two never raise
    return base / (given if os.path.lexists(base / given) else given.replace("\\", "/"))
