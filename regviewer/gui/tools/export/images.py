"""Saving the registered image, and carrying another one through the alignment."""

from __future__ import annotations

from itertools import count
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from regviewer.gui.tasks import Task
from regviewer.gui.tools.export.saving import ask_file, remembered_choice, write
from regviewer.gui.widgets import button, choice, column, form, heading, label
from regviewer.gui.workspace import Workspace
from regviewer.images.image import Image
from regviewer.session.state import Session

FORMATS = {"NIfTI": ".nii.gz", "DICOM": "", "NRRD": ".nrrd", "MetaImage": ".mha", "TIFF": ".tif"}
IMAGE_FILE, LABEL_FILE, OPEN_LABELS = KINDS = (
    "Series, dose or contours in a file",
    "Label map in a file",
    "The labels that are open",
)
DIRECTIONS = "From moving to fixed", "From fixed to moving"


def images_section(workspace: Workspace) -> QWidget:
    formats = remembered_choice(workspace, "image", FORMATS, "The format of saved and of carried images.")
    kinds = choice(KINDS, "What to carry. The values of a label map are never blended.")
    directions = choice(DIRECTIONS, "The image that it lies on now, and the one that it will lie on.")
    for box in kinds, directions:
        box.currentIndexChanged.connect(lambda: workspace.refresh_controls())

    def backwards() -> bool:
        return directions.currentIndex() == 1

    def open_labels(session: Session) -> Image | None:
        return session.fixed_labels if backwards() else session.moving_labels

    def needs_something(session: Session) -> str | None:
        if kinds.currentText() == OPEN_LABELS and session.has_pair and not open_labels(session):
            return f"The {'fixed' if backwards() else 'moving'} image has no labels."
        return workspace.needs_idle_pair(session)

    def save_registered() -> None:
        _carry(workspace, workspace.committed.pair[1], "registered", FORMATS[formats.currentText()])

    def carry_other() -> None:
        kind = kinds.currentText()
        title = "Choose what to carry; of a DICOM series, any one file"
        what = open_labels(workspace.committed) if kind == OPEN_LABELS else workspace.dialogs.open_file(title)
        if what:
            ending = FORMATS[formats.currentText()]
            _carry(workspace, what, "carried", ending, backwards=backwards(), labels=kind != IMAGE_FILE)

    save = workspace.add_action(
        "File",
        "Save registered image…",
        save_registered,
        tip="Write the moving image on the fixed image's grid, resampled once from the original.",
        shortcut="Ctrl+E",
        icon="save",
        needs=workspace.needs_idle_pair,
    )
    carry = workspace.add_action(
        "File",
        "Carry through the alignment…",
        carry_other,
        tip="Write labels, contours, a dose or another series on the other image, as chosen under Export.",
        icon="swap",
        needs=needs_something,
    )
    return column(
        column(heading("Registered image"), form(("Format", formats)), button(save)),
        column(
            heading("Carry"),
            label("Whatever lies on one image can be put on the other, in the format above.", "muted"),
            form(("What", kinds), ("Way", directions)),
            button(carry, "Carry…"),
        ),
        spacing=14,
    )


def _carry(
    workspace: Workspace,
    what: Image | Path,
    stem: str,
    ending: str,
    *,
    backwards: bool = False,
    labels: bool = False,
) -> None:
    session = workspace.committed
    here, there = session.pair if backwards else session.pair[::-1]

    def work(path: Path, task: Task) -> None:
        from regviewer.files import exchange
        from regviewer.files.catalogue import find

        source = find(what, cancel=task) if isinstance(what, Path) else exchange.source_of(what)
        exchange.check_side(source.info, here.info.frame_of_reference, there.info.frame_of_reference)
        transform = session.transform.inverse() if backwards else session.transform
        exchange.carry(source, transform, there, path, labels=labels, cancel=task)

    title = f"Save the {stem} image"
    write(
        workspace, ask_file(workspace, title, stem, ending) if ending else _ask_folder(workspace, stem), work
    )


def _ask_folder(workspace: Workspace, stem: str) -> Path | None:
    """DICOM files get a new folder inside the chosen one, so that they never mix with others."""
    parent = workspace.dialogs.folder(f"Choose where to make the folder “{stem}”")
    if parent is None:
        return None
    paths = (parent / (f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(path for path in paths if not path.exists())
