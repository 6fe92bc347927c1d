"""The left-hand panel: whose images these are, always in sight."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QFrame, QToolButton, QVBoxLayout, QWidget

from regviewer.gui import theme
from regviewer.gui.widgets import Line, button, label, row
from regviewer.images.image import Image
from regviewer.session.state import ROLES, Role

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

WIDTH = 204
MEANINGS = {"fixed": "stays where it is", "moving": "is moved to fit"}


def image_title(image: Image) -> str:
    info = image.info
    name = info.description or (info.path.name if info.path else "")
    return (name if info.modality in name.split() else f"{info.modality} {name}".strip()) or "Image"


def patient_of(image: Image) -> str:
    return " ".join(image.info.patient_name.replace("^", " ").split()) or image.info.patient_id


class Card(QFrame):
    def __init__(self, workspace: Workspace, role: Role) -> None:
        super().__init__()
        self._role = role
        self.setObjectName("card")
        self.setProperty("kind", role)
        self.patient, self.series, self.date, self.voxels = Line("strong"), Line(), Line(), Line("muted")
        self._sign = QToolButton()
        self._sign.setIcon(theme.icon("warning", theme.WARNING))
        self._sign.clicked.connect(lambda: workspace.message(self._sign.toolTip(), "warning"))
        change = QToolButton()
        change.setIcon(theme.icon("open"))
        change.setToolTip(f"Open the {role} image, which {MEANINGS[role]}.")
        change.clicked.connect(lambda: workspace.open(role=role))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(9, 3, 4, 7)
        layout.setSpacing(2)
        layout.addWidget(row(label(role.upper(), role, wrap=False), None, self._sign, change, spacing=0))
        for line in self.patient, self.series, self.date, self.voxels:
            layout.addWidget(line)
        self.set(None)

    def set(self, image: Image | None) -> None:
        self._sign.setVisible(bool(image and image.info.notes))
        texts = ["", "Not open yet", "", f"It {MEANINGS[self._role]}."]
        if image:
            info, sides = image.info, [axis for axis in (2, 1, 0) if image.grid.shape[axis] > 1]
            frame = f", frame {info.frame + 1}/{info.frame_count}" if info.frame_count > 1 else ""
            size = "×".join(str(image.grid.shape[axis]) for axis in sides)
            spacing = "×".join(f"{image.grid.spacing_mm[axis]:.2g}" for axis in sides)
            texts = [
                patient_of(image) or "No patient name",
                image_title(image),
                (info.study_date or "No study date") + frame,
                f"{size}, {spacing} mm",
            ]
            self._sign.setToolTip(
                "\n".join([f"About the {self._role} image:", *info.notes]).replace("<", "‹")
            )
        for line, text in zip((self.patient, self.series, self.date, self.voxels), texts, strict=True):
            line.setText(text)
            line.setVisible(bool(text))


class Sidebar(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.cards = {role: Card(workspace, role) for role in ROLES}
        self.setFixedWidth(WIDTH)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(8, 8, 8, 8)
        swap = button(workspace.window.commands.find("Swap fixed and moving"), "Swap")
        swap.setProperty("kind", "flat")
        for widget in self.cards["fixed"], swap, self.cards["moving"]:
            self._layout.addWidget(widget)
        self._layout.addStretch()
        workspace.pair_changed.connect(self._follow)

    def add(self, widget: QWidget) -> None:
        """Put a tool's widget under the images, with the rest of the height."""
        self._layout.insertWidget(self._layout.count() - 1, widget, 1)

    def _follow(self) -> None:
        session = self._workspace.session
        for role, card in self.cards.items():
            card.set(session.image(role))
        text = "These images name two different patients." if session.patients_differ else None
        self._workspace.set_notice("patients", text)
