"""The study browser: everything that was found, and the choice of fixed and moving."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QDragEnterEvent, QDropEvent, QPixmap
from PyQt6.QtWidgets import QDialog, QLabel, QPlainTextEdit, QPushButton, QSizePolicy, QVBoxLayout

from regviewer.files.catalogue import Catalogue
from regviewer.files.dicom.sorting import named
from regviewer.gui import theme
from regviewer.gui.tools.browser.opening import Choice
from regviewer.gui.tools.browser.slot import Slot
from regviewer.gui.tools.browser.tree import PICTURE_SIDE, Row, SeriesTree
from regviewer.gui.widgets import column, label, push_button, row
from regviewer.gui.workspace import Workspace
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.session.state import ROLES, Role, Session

SIZE, PANEL_WIDTH = (1160, 660), 300


class Browser(QDialog):
    chosen = pyqtSignal(dict, arguments=["choices"])  # a Choice for each role that is to change
    more_wanted = pyqtSignal(list, arguments=["paths"])

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.window)
        self._workspace = workspace
        self._asked_for: Role | None = None
        self.setWindowTitle("Study browser")
        self.setAcceptDrops(True)
        self.resize(*SIZE)
        self.tree = SeriesTree(workspace)
        self.slots = {role: Slot(role, partial(self._use, role)) for role in ROLES}
        self.picture, self.details = QLabel(), QPlainTextEdit()
        self.picture.setFixedHeight(PICTURE_SIDE)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.details.setReadOnly(True)
        self.details.setTabChangesFocus(True)
        self.details.setToolTip("What is known about the selected series, and what is odd about it.")
        self.warning = label("", "warning")
        self.warning.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.swap_button = push_button("Swap", "", self._exchange)
        self.swap_button.setIcon(theme.icon("swap"))
        self.swap_button.setProperty("kind", "flat")
        self.open_button = push_button("Open", "", self._finish)
        self.open_button.setProperty("kind", "primary")
        self.open_button.setShortcut("Ctrl+Return")

        panel = column(
            self.slots["fixed"], self.swap_button, self.slots["moving"], self.picture, self.details
        )
        panel.setFixedWidth(PANEL_WIDTH)
        buttons = row(
            push_button("Add a folder…", "List another CD or export as well.", self._add_folder),
            push_button("Add files…", "List image files or a zip as well.", self._add_files),
            self.warning,
            push_button("Cancel", "Leave the open images as they are.", self.reject),
            self.open_button,
        )
        layout = QVBoxLayout(self)
        layout.addWidget(row(self.tree, panel, spacing=10), 1)
        layout.addWidget(buttons)
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Enter in the list chooses a series, and must not also press a button
        self.tree.currentItemChanged.connect(self._describe)
        self.tree.pictures_arrived.connect(self._show_picture)
        self.tree.role_asked.connect(self._use)
        self.tree.itemActivated.connect(lambda: self._use(self._next_role()))
        workspace.pair_changed.connect(lambda: self._set(self._choices))

    def present(
        self, found: list[Catalogue], choices: Mapping[Role, Choice] | None, role: Role | None = None
    ) -> None:
        """With `choices` None, those that were made stay. `role` is the one that the user came to choose."""
        self._asked_for = role
        self.tree.fill(found)
        self._set(self._choices if choices is None else choices)
        picked = [choice.source for choice in self._choices.values()]
        rows = sorted(self.tree.rows, key=lambda row: (row.source not in picked, row.source.kind != "image"))
        self.tree.setCurrentItem(rows[0] if rows else None)
        self._describe()
        self.show()
        self.raise_()
        self.activateWindow()
        self.tree.setFocus()

    @property
    def _choices(self) -> dict[Role, Choice]:
        return {role: slot.choice for role, slot in self.slots.items() if slot.choice}

    def _next_role(self) -> Role:
        taken = self.slots["fixed"].source or self._workspace.session.fixed
        free: Role = "moving" if taken else "fixed"
        return self._asked_for or (
            "fixed" if self._workspace.session.has_pair and not self._choices else free
        )

    def _use(self, role: Role) -> None:
        if self.tree.current:
            self._set({**self._choices, role: Choice(self.tree.current.source)})

    def _exchange(self) -> None:
        self._set(
            {"moving" if role == "fixed" else "fixed": choice for role, choice in self._choices.items()}
        )

    def _set(self, choices: Mapping[Role, Choice]) -> None:
        session, sources = self._workspace.session, [row.source for row in self.tree.rows]
        for role, slot in self.slots.items():
            slot.set(choices.get(role), session.image(role), sources)
        self.tree.mark({role: slot.source for role, slot in self.slots.items()})
        for control, tip in (
            (self.swap_button, "Exchange fixed and moving."),
            (self.open_button, "Open the chosen images.  [Ctrl+Enter]"),
        ):
            control.setEnabled(bool(choices))
            control.setToolTip(tip if choices else f"{tip}\nChoose a fixed or a moving image first.")
        fixed, moving = (
            _stand_in(choices[role]) if role in choices else session.image(role) for role in ROLES
        )
        differ = Session(fixed, moving).patients_differ
        self.warning.setText("⚠ These images name two different patients." if differ else "")

    def _describe(self) -> None:
        current, item = self.tree.current, self.tree.currentItem()
        for slot in self.slots.values():
            slot.allow(current is not None)
        nothing = item.text(0) if item else "Add a folder or files, or drop them here."
        self.details.setPlainText(_description(current) if current else nothing)
        self._show_picture()

    def _show_picture(self) -> None:
        current = self.tree.current
        self.picture.setPixmap(
            QPixmap.fromImage(current.picture) if current and current.picture else QPixmap()
        )

    def _add_folder(self) -> None:
        if folder := self._workspace.dialogs.folder("Add a folder"):
            self.more_wanted.emit([folder])

    def _add_files(self) -> None:
        if files := self._workspace.dialogs.open_files("Add files"):
            self.more_wanted.emit(files)

    def _finish(self) -> None:
        self.accept()
        self.chosen.emit(self._choices)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and (data := event.mimeData()) and any(url.isLocalFile() for url in data.urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (data := event.mimeData()):
            self.more_wanted.emit([Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()])


def _stand_in(choice: Choice) -> Image:
    """One voxel with the series' facts: enough to compare patients before anything is loaded."""
    return Image(np.zeros((1, 1, 1)), Grid.axial((1, 1, 1)), choice.source.info)


def _description(row: Row) -> str:
    source, info = row.source, row.source.info
    lines = [source.title, *(f"⚠ {note}" for note in info.notes)]
    if info.labels:
        lines.append(f"Structures: {named((label.name for label in info.labels.values()), 50)}")
    if info.dicom_files:
        lines.append(f"{len(info.dicom_files)} DICOM file{'s' * (len(info.dicom_files) > 1)}")
    return "\n".join([*lines, f"From {info.path}"])
