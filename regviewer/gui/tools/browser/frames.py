"""Changing the time point, echo or image type of an image that is open."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QFormLayout, QWidget

from regviewer.gui.tasks import Task
from regviewer.gui.widgets import choice, label
from regviewer.gui.workspace import Workspace
from regviewer.images.image import ImageInfo
from regviewer.session.state import ROLES, Role

if TYPE_CHECKING:
    from regviewer.files.source import Source


class FrameChoices(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._sources: dict[Role, Source] = {}
        self.boxes = {
            role: choice([], f"The {role} image's time point, echo or image type.") for role in ROLES
        }
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        for role, box in self.boxes.items():
            self._form.addRow(label(f"{role.capitalize()} frame", "muted", wrap=False), box)
            box.activated.connect(partial(self._change, role))
        workspace.pair_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        for role in ROLES:
            image = self._workspace.session.image(role)
            self._sources.pop(role, None)
            self._form.setRowVisible(self.boxes[role], False)
            if image and image.info.frame_count > 1 and image.info.path:
                found = partial(self._offer, role, image.info.frame)
                work = partial(_source_of, image.info)
                self._workspace.run_task("Frames", work, found, quiet=True, on_failed=lambda _: None)

    def _offer(self, role: Role, frame: int, source: Source) -> None:
        box, self._sources[role] = self.boxes[role], source
        box.clear()
        box.addItems(map(source.frame_name, range(source.info.frame_count)))
        box.setCurrentIndex(frame)
        self._form.setRowVisible(box, True)

    def _change(self, role: Role, frame: int) -> None:
        workspace, source = self._workspace, self._sources[role]
        image = workspace.session.image(role)
        if image and frame != image.info.frame:
            self.boxes[role].setCurrentIndex(image.info.frame)  # until it has loaded: the user may decline
            read = partial(source.load, frame)
            fixed, moving = (read if each == role else None for each in ROLES)
            workspace.load_images(fixed, moving, then=lambda: workspace.show_page("Images", "Open"))


def _source_of(info: ImageInfo, task: Task) -> Source:
    from regviewer.files.catalogue import find

    assert info.path
    return find(info.path, info.series, task)
