"""A control that picks one structure of an image: from its label map, or from a mask or contour file."""

from __future__ import annotations

from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QHBoxLayout, QWidget

from regviewer.errors import CancelToken, RegViewerError
from regviewer.gui import widgets
from regviewer.gui.workspace import Workspace
from regviewer.images.image import Image
from regviewer.registration.masks import structures
from regviewer.session.state import Role


class StructurePicker(QWidget):
    picked = pyqtSignal()  # by the user

    def __init__(self, workspace: Workspace, role: Role) -> None:
        super().__init__()
        self._workspace, self._role = workspace, role
        self._sessions_labels: Image | None = None
        self.labels: Image | None = None
        self.names = widgets.choice((), f"A structure of the {role} image.")
        self.names.activated.connect(self.picked)
        tip = f"A mask, label map, RT structure set or DICOM SEG of the {role} image."
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.names, 1)
        layout.addWidget(widgets.push_button("Open…", tip, self.open))
        workspace.require(self.names, lambda _: None if self.labels else "Open a mask or contours first.")
        workspace.pair_changed.connect(self._forget)
        workspace.edited.connect(self._follow)
        self._forget()

    @property
    def value(self) -> int | None:
        """The chosen label; None for all of them."""
        return self.names.currentData()

    def open(self) -> None:
        image = self._workspace.session.image(self._role)
        path = image and self._workspace.dialogs.open_file(
            f"Open a mask or contours of the {self._role} image"
        )
        if image and path:

            def done(found: tuple[Image, dict[int, str]]) -> None:
                self._list(*found)
                self.names.setCurrentIndex(0)
                self.picked.emit()

            self._workspace.run_task("Opening", lambda task: _read(path, image, self._role, task), done)

    def _forget(self) -> None:
        self._sessions_labels = None
        self._list(None, {})

    def _follow(self) -> None:
        labels = getattr(self._workspace.session, f"{self._role}_labels")
        if labels is not self._sessions_labels:
            if self.labels is self._sessions_labels:
                self._list(None, {})
            self._sessions_labels = labels
            if labels:
                self._workspace.run_task(
                    "Listing structures",
                    lambda _: structures(labels),
                    lambda names: self._list(labels, names),
                    key=f"structures {id(self)}",
                    quiet=True,
                )

    def _list(self, labels: Image | None, names: dict[int, str]) -> None:
        self.labels = labels
        self.names.clear()
        self.names.setPlaceholderText("Choose a structure" if labels else "No structures yet")
        if len(names) > 1:
            self.names.addItem("All structures", None)
        for value, name in names.items():
            self.names.addItem(name, value)


def whole_structure(labels: Image, value: int | None, cancel: CancelToken) -> Image:
    """Labels in which nothing covers this one. A DICOM file of overlapping structures has a frame for each."""
    from regviewer.files.dispatch import load

    info = labels.info
    if (
        value is None
        or info.frame
        or info.frame_count != len(info.labels) + 1
        or not info.labels
        or not info.path
    ):
        return labels
    return load(info.path, info.series, list(info.labels).index(value) + 1, cancel=cancel)


def _read(path: Path, image: Image, role: Role, cancel: CancelToken) -> tuple[Image, dict[int, str]]:
    from regviewer.files.dispatch import load

    labels = load(path, cancel=cancel)
    worlds = labels.info.frame_of_reference, image.info.frame_of_reference
    if all(worlds) and worlds[0] != worlds[1]:
        raise RegViewerError(f"{path}: was drawn in another frame of reference than the {role} image's")
    if not (names := structures(labels)):
        raise RegViewerError(f"{path}: is empty")
    return labels, names
