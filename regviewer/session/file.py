"""The session file: a zip of `session.json` and the arrays that it names. Autosaves are the same."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from regviewer.errors import CancelToken, RegViewerError
from regviewer.files.atomic import atomic_path
from regviewer.files.outputs import check_output, files_of
from regviewer.files.source import reading
from regviewer.registration.landmarks import LandmarkPair, as_point
from regviewer.registration.progress import CurvePoint
from regviewer.session.references import Reference, reference_record
from regviewer.session.state import ROLES, Review, Role, Session, Step
from regviewer.session.values import Packer, Unpacker

FORMAT_VERSION = 1
RECORD_NAME = "session.json"
IMAGES = *ROLES, "fixed_mask", "moving_mask", "fixed_labels", "moving_labels"
MOST_RECORD_BYTES, MOST_BYTES = 64 * 2**20, 32 * 2**30  # unpacked


def save_session(session: Session, path: Path, view: Mapping[str, Any] | None = None) -> None:
    """Write it whole or not at all. `view` is the window's own settings, ready for JSON.

    The fixed and the moving image are referred to, unless they came from no file. All else is held.
    """
    images = {name: image for name in IMAGES if (image := getattr(session, name))}
    check_output(path, files_of(*images.values()))
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            packer = Packer(archive)
            referred = {role for role in ROLES if role in images and images[role].info.path}
            record = {
                "version": FORMAT_VERSION,
                "references": {
                    role: reference_record(images[role], path.parent) for role in sorted(referred)
                },
                "images": {name: packer.image(each) for name, each in images.items() if name not in referred},
                "steps": [
                    vars(step) | {"transform": packer.transform(step.transform)} for step in session.steps
                ],
                "position": session.position,
                "landmarks": [asdict(pair) for pair in session.landmarks],
                "review": asdict(session.review),
                "tolerances": session.tolerances,
                "view": view or {},
            }
            archive.writestr(RECORD_NAME, json.dumps(record, default=_plain))
        file.flush()
        os.fsync(file.fileno())  # so that a power cut after the rename cannot leave an empty file


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


@dataclass(frozen=True, repr=False)
class Stored:
    """A session as read from its file, before the images that it refers to are."""

    session: Session
    references: Mapping[Role, Reference]
    view: Mapping[str, Any]

    def pointing(self, role: Role, path: Path) -> Stored:
        """With the new place of an image that has moved."""
        return replace(
            self, references={**self.references, role: replace(self.references[role], paths=(path,))}
        )

    def load(self, cancel: CancelToken | None = None) -> tuple[Session, list[Role]]:
        """The whole session, and which of its images have changed. A change clears the verdict."""
        loaded = {role: reference.load(cancel) for role, reference in self.references.items()}
        changed = [role for role, (_, same) in loaded.items() if not same]
        images: dict[str, Any] = {role: image for role, (image, _) in loaded.items()}
        session = replace(self.session, **images)
        if fixed := session.fixed:
            steps = (replace(step, transform=step.transform.on(fixed.grid)) for step in session.steps)
            session = replace(session, steps=tuple(steps))
        return session.at(session.position) if changed else session, changed


def read_session(path: Path) -> Stored:
    with reading(path), path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise RegViewerError("not a RegViewer session, or cut short")
        with zipfile.ZipFile(file) as archive:
            record = _record(archive)
            references = {
                role: Reference.from_record(record["references"][role], path.parent)
                for role in ROLES
                if role in record["references"]
            }
            return Stored(_session(record, Unpacker(archive)), references, dict(record["view"]))


def _record(archive: zipfile.ZipFile) -> dict[str, Any]:
    sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    if RECORD_NAME not in sizes:
        raise RegViewerError("not a RegViewer session")
    if sizes[RECORD_NAME] > MOST_RECORD_BYTES or sum(sizes.values()) > MOST_BYTES:
        raise RegViewerError(
            f"past a session's limits of {MOST_RECORD_BYTES // 2**20} MB of text and {MOST_BYTES // 2**30} GB in all"
        )
    record = json.loads(archive.read(RECORD_NAME))
    if record["version"] > FORMAT_VERSION:
        raise RegViewerError("this session was saved by a newer RegViewer; update this one to open it")
    return record


def _session(record: Mapping[str, Any], unpacker: Unpacker) -> Session:
    steps, position = tuple(_step(each, unpacker) for each in record["steps"]), int(record["position"])
    if not 0 <= position <= len(steps):
        raise RegViewerError(f"damaged: it is at step {position} of {len(steps)}")
    return Session(
        steps=steps,
        position=position,
        landmarks=tuple(map(_landmark, record["landmarks"])),
        review=Review(*(str(record["review"][key]) for key in ("reviewer", "verdict", "comment"))),
        tolerances={name: float(value) for name, value in record["tolerances"].items()},
        **{name: unpacker.image(record["images"][name]) for name in IMAGES if name in record["images"]},
    )


def _step(record: Mapping[str, Any], unpacker: Unpacker) -> Step:
    curve = (
        CurvePoint(int(stage), int(level), float(cost), None if spread is None else float(spread))
        for stage, level, cost, spread in record["curve"]
    )
    return Step(
        str(record["label"]),
        unpacker.transform(record["transform"]),
        dict(record["settings"]),
        tuple(curve),
        tuple(map(str, record["warnings"])),
        dict(record["figures"]),
        float(record["seconds"]),
        str(record["version"]),
    )


def _landmark(record: Mapping[str, Any]) -> LandmarkPair:
    fixed, moving = (None if record[role] is None else as_point(record[role]) for role in ROLES)
    return LandmarkPair(
        str(record["name"]), fixed, moving, bool(record["enabled"]), bool(record["check_only"])
    )
