"""Saving the alignment for another program, and taking one from it."""

from __future__ import annotations

from pathlib import Path

from PyQt6.QtWidgets import QWidget

from regviewer.gui.tasks import Task
from regviewer.gui.tools.export.saving import ask_file, remembered_choice, write
from regviewer.gui.widgets import button, column, form, heading, row
from regviewer.gui.workspace import Workspace
from regviewer.session.state import Session
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import Linear

FORMATS = {  # the format and the ending for a linear transform; ITK's and ANTs' hold a warp as a field
    "ITK or 3D Slicer": ("itk", ".tfm"),
    "ANTs": ("itk", ".mat"),
    "Displacement field": ("field", ".nii.gz"),
    "DICOM registration": ("dicom", ".dcm"),
    "FSL FLIRT": ("flirt", ".mat"),
}
READABLE = "Transforms (*.tfm *.txt *.mat *.h5 *.dcm *.nii *.nii.gz *.mha *.mhd *.nrrd);;All files (*)"


def transform_section(workspace: Workspace) -> QWidget:
    formats = remembered_choice(workspace, "transform", FORMATS, "The program that will read the transform.")

    def needs_fitting_format(session: Session) -> str | None:
        if reason := workspace.needs_idle_pair(session):
            return reason
        format = FORMATS[formats.currentText()][0]
        if format == "flirt" and not isinstance(session.transform, Linear):
            return "A FLIRT matrix cannot hold a warp: choose another format."
        if format == "dicom" and not all(each.info.dicom_files for each in session.pair):
            return "A DICOM registration needs two DICOM images: choose another format."
        return None

    save = workspace.add_action(
        "File",
        "Save transform…",
        lambda: _save(workspace, *FORMATS[formats.currentText()]),
        tip="Write the whole alignment, in the format chosen under Export.",
        icon="save",
        needs=needs_fitting_format,
    )
    take = workspace.add_action(
        "File",
        "Import transform…",
        lambda: _import(workspace, workspace.dialogs.open_file("Import a transform", READABLE)),
        tip="Replace the alignment by one from ITK, ANTs, FLIRT or a DICOM registration. Undo takes it back.",
        icon="open",
        needs=workspace.needs_idle_pair,
    )
    workspace.openers.append(lambda paths: _claim(workspace, paths))
    return column(heading("Transform"), form(("For", formats)), row(button(save), button(take, "Import…")))


def _save(workspace: Workspace, format: str, ending: str) -> None:
    (fixed, moving), transform = workspace.committed.pair, workspace.committed.transform
    if format == "itk" and not isinstance(transform, Linear):
        format, ending = FORMATS["Displacement field"]

    def work(path: Path, task: Task) -> None:
        from regviewer.files.transforms import FORMATS, save_transform

        named = format if path.name.lower().endswith(FORMATS[format]) else None  # else the typed name decides
        save_transform(transform, path, format=named, fixed=fixed, moving=moving, cancel=task)

    stem = {"field": "field", "dicom": "registration"}.get(format, "transform")
    write(workspace, ask_file(workspace, "Save the transform", stem, ending), work)


def _claim(workspace: Workspace, paths: list[Path]) -> bool:
    """A dropped or opened file that can only be a transform."""
    if len(paths) != 1 or paths[0].suffix.lower() not in (".tfm", ".mat", ".h5"):
        return False
    if reason := workspace.needs_idle_pair(workspace.session):
        workspace.message(f"{paths[0].name} is a transform. {reason}", "warning")
    else:
        _import(workspace, paths[0])
    return True


def _import(workspace: Workspace, path: Path | None) -> None:
    if path is None:
        return
    fixed, moving = workspace.committed.pair

    def read(task: Task) -> tuple[Transform, list[str]]:
        from regviewer.files.transforms import load_transform
        from regviewer.quality.assessment import assess

        transform = load_transform(path, fixed=fixed, moving=moving)
        return transform, assess(fixed, moving, transform, cancel=task).warnings

    def done(found: tuple[Transform, list[str]]) -> None:
        transform, warnings = found
        if workspace.registering:
            return workspace.message(f"{path.name} was not imported, since a registration began.", "warning")
        workspace.align(transform, "Imported", settings={"file": path.name}, warnings=tuple(warnings))
        workspace.message(" ".join([f"Imported {path.name}.", *warnings]), "warning" if warnings else "info")

    workspace.run_task("Importing", read, done, key="import transform")
