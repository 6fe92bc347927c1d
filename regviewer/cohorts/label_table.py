"""Names and colours of labels: a CSV file, or the label file of ITK-SNAP, FreeSurfer or 3D Slicer."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from regviewer.cohorts.names import column_key
from regviewer.errors import RegViewerError
from regviewer.files.tables import numbered_rows
from regviewer.images.image import Label
from regviewer.text import read_text

ITK_SNAP = re.compile(r'(\d+) +(\d+) +(\d+) +(\d+) +[\d.]+ +[01] +[01] +"(.*)"')
FREESURFER = re.compile(r"(\d+) +(\S+) +(\d+) +(\d+) +(\d+) +\d+")
COLUMNS = {  # each one's headings, the surest first
    "label": [
        "label_number",
        "label_id",
        "label_value",
        "labelvalue",
        "label_index",
        "index",
        "id",
        "number",
        "value",
        "label",
    ],
    "name": ["name", "label_name", "structure_name", "structure", "region", "description", "label"],
    "colour": ["colour", "color", "hex"],
    "red": ["red", "r", "color_r"],
    "green": ["green", "g", "color_g"],
    "blue": ["blue", "b", "color_b"],
}
Entry = tuple[int, str, str, Sequence[str]]  # line, label, name, and a colour in one cell or three


def read_label_table(path: Path) -> dict[int, Label]:
    table: dict[int, Label] = {}
    for line, number, name, colour in _from_label_file(path) or _from_csv(path):
        try:
            value, label = _whole(number, "a label's number"), Label(name, _colour(colour))
            if table.setdefault(value, label) != label:
                raise ValueError(f"label {value} is listed twice")
        except ValueError as error:
            raise RegViewerError(f"{path}, line {line}: {error}") from None
    if not table:
        raise RegViewerError(f"{path}: names no labels; each row needs a label's number and its name")
    return table


def _from_label_file(path: Path) -> list[Entry]:
    entries: list[Entry] = []
    for line, text in enumerate(read_text(path).expandtabs(1).splitlines(), 1):
        if found := ITK_SNAP.fullmatch(text.strip()):
            entries.append((line, found[1], found[5], found.groups()[1:4]))
        elif found := FREESURFER.fullmatch(text.strip()):
            entries.append((line, found[1], found[2], found.groups()[2:]))
        elif text.strip() and not text.lstrip().startswith("#"):
            return []
    return entries


def _from_csv(path: Path) -> Iterator[Entry]:
    places = None
    for line, cells in numbered_rows(path):
        if places is None:
            if places := _header(cells):
                continue
            if not cells[0].isdecimal() or len(cells) < 2:  # a title
                continue
            places = {"label": 0, "name": 1, "colour": 2}
        row = {key: cells[place] for key, place in places.items() if place < len(cells) and cells[place]}
        # A colour in the first column begins with # too.
        comment = cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
        if not comment and _header(cells) != places:
            colour = [row[key] for key in ("colour", "red", "green", "blue") if key in row]
            yield line, row.get("label", ""), row.get("name", ""), colour[:1] if "colour" in row else colour


def _header(cells: list[str]) -> dict[str, int] | None:
    keys, places = [column_key(cell) for cell in cells], dict[str, int]()
    for column, headings in COLUMNS.items():
        free = [
            keys.index(each) for each in headings if each in keys and keys.index(each) not in places.values()
        ]
        if free:
            places[column] = free[0]
    return places if "label" in places and len(places) > 1 else None


def _whole(text: str, what: str) -> int:
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0?\d", text) and float(text).is_integer():
        return int(float(text))
    if not (found := re.fullmatch(r"\+?(\d{1,10})([.,]0{1,2})?", text)):
        raise ValueError(f"{what} must be a whole number, not {text!r}")
    return int(found[1])


def _colour(cells: Sequence[str]) -> tuple[int, int, int] | None:
    if not cells:
        return None
    parts = re.split(r"[ ,;]+", cells[0]) if len(cells) == 1 else cells
    if len(parts) == 3:
        red, green, blue = (_whole(part, "a colour's part") for part in parts)
        if max(red, green, blue) <= 255:
            return red, green, blue
    elif re.fullmatch(r"#?[0-9a-fA-F]{6}", cells[0]):
        red, green, blue = bytes.fromhex(cells[0].removeprefix("#"))
        return red, green, blue
    raise ValueError(f"a colour must be like #ff8800 or three numbers up to 255, not {' '.join(cells)!r}")
