"""Points in a table: with any sensible header or none, one list or pairs, and BigWarp's form."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from regviewer.errors import RegViewerError
from regviewer.files.points.base import MILLIMETRES, RAS_TO_LPS, Listing, Row, coordinates, is_number

NAME_WORDS = ("name", "label", "landmark", "point", "id")
VOXEL_WORDS = {"px", "pixel", "pixels", "voxel", "voxels", "vox", "index"}
SUMMARY_WORDS = ("total", "sum", "mean", "average")  # a spreadsheet's last row, which is no point
USES = ("fit", "check", "off")


def read_table(path: Path, rows: list[Row], planar: bool) -> Listing:
    """`planar` says that the image is 2D, where a bare `1,x,y` is a numbered point and not x, y, z."""
    if 2 * sum(len(cells) == 1 for _, cells in rows) > len(rows):
        rows = [(line, _split_at_spaces(",".join(cells))) for line, cells in rows]
    for position, (_, cells) in enumerate(rows):
        if _is_header(cells):
            if any(_is_header(below) for _, below in rows[position + 1 : position + 2]):
                continue  # a title that mentions the axes
            return _read_headed(path, cells, [row for row in rows[position + 1 :] if row[1] != cells])
        if cells == [str(len(rows) - 1)] and position == 0:  # elastix would take the rest for voxel indices
            raise RegViewerError(f"{path}: starts with a count; put the word index or point above it")
        if _is_data(cells) or (len(cells) > 1 and is_number(cells[0]) and any(cells[1:])):
            rest = _without_remarks(rows[position:])
            return _read_bigwarp(path, rest) if _is_bigwarp(cells) else _read_bare(path, rest, planar)
    raise RegViewerError(f"{path}: holds no points; expected columns x, y, z in LPS millimetres")


def _split_at_spaces(text: str) -> list[str]:
    cells = text.removeprefix("#").split()
    return [text] if text.startswith("#") and not _is_header(cells) else cells


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[XYZ]\b)", " ", cell).lower())


def _is_header(cells: list[str]) -> bool:
    letters = {word for cell in cells for word in _words(cell)}
    named = any(set(axes) <= letters for axes in ("xy", "lps", "ras"))
    return named and sum(map(bool, cells)) > 1 and not _is_data(cells)


def _is_data(cells: list[str]) -> bool:
    return _is_bigwarp(cells) or sum(map(is_number, cells)) >= 2


def _is_bigwarp(cells: list[str]) -> bool:
    return len(cells) >= 6 and cells[1].lower() in ("true", "false")


def _without_remarks(rows: list[Row]) -> list[Row]:
    if len(rows) > 2 and rows[-1][1][0].lower().rstrip(":") in SUMMARY_WORDS:
        rows = rows[:-1]
    return [row for row in rows if not row[1][0].startswith("#") or _is_data(row[1])]


def _read_headed(path: Path, header: list[str], rows: list[Row]) -> Listing:
    rows, words = _without_remarks(rows), [set(_words(cell)) for cell in header]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise RegViewerError(
                f"{path}, line {line}: more cells than the header has; decimal commas need semicolons between cells"
            )

    def texts(*titles: str) -> list[str]:
        named = [
            n for title in titles for n, each in enumerate(words) if title in each and each.isdisjoint("xyz")
        ]
        return [cells[named[0]] if named and named[0] < len(cells) else "" for _, cells in rows]

    def points(role: set[str]) -> np.ndarray:
        axes = next((axes for axes in ("xy", "lps", "ras") if set(axes) <= set().union(*words)), "")
        axes = "xyz" if axes == "xy" and any("z" in each for each in words) else axes
        matches = [[n for n, each in enumerate(words) if {axis, *role} <= each] for axis in axes]
        columns = [found[0] for found in matches if len(found) == 1]
        if len(set(columns)) < len(axes):
            raise RegViewerError(f"{path}: the header must name one column for each of {', '.join(axes)}")
        said = set().union(*(words[column] for column in columns))
        if said & VOXEL_WORDS:
            raise RegViewerError(f"{path}: the header speaks of voxels; points must be in LPS millimetres")
        units = [next((MILLIMETRES[w] for w in words[n] if w in MILLIMETRES), 1.0) for n in columns]
        values = coordinates(path, rows, columns, gaps=bool(role)) * units
        return values * RAS_TO_LPS[: len(axes)] if axes == "ras" or "ras" in said else values

    if not all(any({"x", role} <= each for each in words) for role in ("fixed", "moving")):
        return Listing(texts(*NAME_WORDS), points(set()))
    uses = [use.lower() or "fit" for use in texts("use")]
    for (line, _), use in zip(rows, uses, strict=True):
        if use not in USES:
            raise RegViewerError(f"{path}, line {line}: use must be {', '.join(USES)}, not {use[:30]!r}")
    return Listing(texts(*NAME_WORDS), points({"fixed"}), points({"moving"}), uses)


def _read_bare(path: Path, rows: list[Row], planar: bool) -> Listing:
    width = max(len(cells) for _, cells in rows)
    table = list(zip(*(cells + [""] * (width - len(cells)) for _, cells in rows), strict=True))
    # By majority, so that one mistyped number is reported rather than turning its column into names.
    columns = [
        n for n, cells in enumerate(table) if any(cells) and 2 * sum(map(is_number, cells)) >= len(rows)
    ]
    if len(columns) == 4 or (planar and len(columns) == 3 and len(rows) > 2):
        numbering = table[columns[0]]
        if any(numbering == tuple(map(str, range(first, first + len(rows)))) for first in (0, 1)):
            columns = columns[1:]
    if len(columns) not in (2, 3):
        raise RegViewerError(f"{path}: cannot tell which columns are x, y and z; name them in a first row")
    others = [cells for n, cells in enumerate(table) if n not in columns and not all(map(is_number, cells))]
    return Listing(next(filter(any, others), [""] * len(rows)), coordinates(path, rows, columns))


def _read_bigwarp(path: Path, rows: list[Row]) -> Listing:
    count = 3 if any(any(cells[6:]) for _, cells in rows) else 2
    for line, cells in rows:
        if not _is_bigwarp(cells) or any(cells[8:]):
            raise RegViewerError(f"{path}, line {line}: expected a name, true or false, and two points")
    moving, fixed = (coordinates(path, rows, range(n, n + count), gaps=True) for n in (2, 2 + count))
    uses = ["fit" if cells[1].lower() == "true" else "off" for _, cells in rows]
    return Listing([cells[0] for _, cells in rows], fixed, moving, uses)
