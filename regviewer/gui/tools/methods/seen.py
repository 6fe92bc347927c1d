"""What a measure sees, in place of the image."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtGui import QActionGroup

from regviewer.gui.tasks import Task
from regviewer.gui.views.layers import ScalarLayer
from regviewer.gui.widgets import choice, form, row
from regviewer.gui.workspace import Workspace, needs_image
from regviewer.session.state import ROLES, Role

if TYPE_CHECKING:
    from regviewer.measures.base import Measure

KEY, MENU = "seen", "View/What a measure sees"
MAPS = {
    "No map": "",
    "Scale saliency": "emi",
    "Affine saliency": "sr-emi",
    "Entropy": "entropy-ssd",
    "Modified entropy": "modified-entropy",
    "Phase congruency": "phase-congruency",
}


class Seen:
    def __init__(self, workspace: Workspace, measure_named: Callable[[str], Measure]) -> None:
        self._workspace, self._measure_named = workspace, measure_named
        self._task: Task | None = None
        self.maps = choice(MAPS, "Show what a measure sees in place of the image.")
        self.roles = choice(ROLES, "Whose map is shown.")
        self.controls = form(("Show", row(self.maps, self.roles)))
        self._group = QActionGroup(workspace)
        for index, (title, name) in enumerate(MAPS.items()):
            tip = f"Show what {name} sees in place of the image." if name else "Show the images again."
            pick = partial(self._pick, index)
            self._group.addAction(
                workspace.add_action(MENU, title, pick, tip=tip, checkable=True, needs=needs_image)
            )
        self._group.actions()[0].setChecked(True)
        for control in self.maps, self.roles:
            workspace.require(control, needs_image)
            control.currentIndexChanged.connect(lambda: self._show())
        workspace.pair_changed.connect(lambda: self.maps.setCurrentIndex(0))

    def _pick(self, index: int, checked: bool) -> None:
        if checked:
            self.maps.setCurrentIndex(index)

    def _show(self) -> None:
        workspace, title = self._workspace, self.maps.currentText()
        self._group.actions()[self.maps.currentIndex()].setChecked(True)
        running, self._task = self._task, None
        if running:
            running.stop()
        workspace.set_layer(KEY, None)
        role: Role = ROLES[self.roles.currentIndex()]
        image = workspace.committed.image(role)
        if not MAPS[title]:
            return
        if image is None:
            return workspace.message(f"There is no {role} image.")
        measure = self._measure_named(MAPS[title])

        def work(task: Task) -> ScalarLayer:
            from regviewer.quality.seen import seen_by

            seen = seen_by(measure, image, role)
            low, high = map(float, np.percentile(seen.typical_values(), [0.5, 99.5]))
            return ScalarLayer(seen, f"{title}, {role}", "", low, max(high, low + 1e-6), "Magma", 1.0, role)

        def ended() -> None:
            if self._task and KEY not in workspace.layers:  # it was stopped, or it failed
                self._task = None
                self.maps.setCurrentIndex(0)

        self._task = workspace.run_task(title, work, partial(workspace.set_layer, KEY), on_end=ended)
