"""A result folder of `regviewer register` or `batch`, as a session of one step."""

from __future__ import annotations

import json
from pathlib import Path

from regviewer.files.results import RECORD_NAME, recorded_images
from regviewer.files.source import reading
from regviewer.files.transforms import load_transform
from regviewer.session.state import Session
from regviewer.text import read_text


def result_session(folder: Path) -> Session:
    fixed, moving = (each.load() for each in recorded_images(folder))
    transform = load_transform(folder, fixed=fixed, moving=moving).on(fixed.grid)
    with reading(folder / RECORD_NAME):
        record = json.loads(read_text(folder / RECORD_NAME))
        return Session(fixed, moving).aligned(
            transform,
            f"Result {folder.resolve().name}",
            settings=dict(record["plan"]),
            warnings=tuple(map(str, record["warnings"])),
            figures=dict(record["quality"]),
            seconds=float(record["seconds"]),
            version=str(record["versions"]["regviewer"]),
        )
