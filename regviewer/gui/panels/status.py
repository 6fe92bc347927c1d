"""The status bar: what is at the crosshair, brief messages, and the progress of tasks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QProgressBar, QStatusBar

from regviewer.gui.views.fusion import value_text
from regviewer.gui.views.plane import position_text
from regviewer.gui.widgets import Line, label, push_button

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

MESSAGE_MS = 7000


class Status(QStatusBar):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.readout, self.said, self.doing = Line(), Line("good"), label(style="muted", wrap=False)
        self.doing.setMinimumWidth(260)
        self.doing.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.bar = QProgressBar()
        self.bar.setFixedSize(150, 8)
        self.bar.setTextVisible(False)
        self.stop = push_button("Stop", "Stop what is running.  [Esc]", workspace.stop)
        self.setSizeGripEnabled(False)
        self.setFixedHeight(28)
        self.addWidget(self.readout, 3)
        self.addWidget(self.said, 2)
        for widget in self.doing, self.bar, self.stop:
            self.addPermanentWidget(widget)
        self._fade = QTimer(self)
        self._fade.setSingleShot(True)
        self._fade.timeout.connect(self.said.hide)
        for signal in workspace.crosshair_changed, workspace.shown_changed, workspace.layers_changed:
            signal.connect(self._read_out)
        workspace.tasks.changed.connect(self._follow_tasks)
        workspace.tasks.progressed.connect(self._follow_tasks)
        self.said.hide()
        self._follow_tasks()

    def say(self, text: str) -> None:
        self.said.setText(text)
        self.said.show()
        self._fade.start(MESSAGE_MS)

    def _read_out(self) -> None:
        workspace = self._workspace
        session, point = workspace.session, workspace.crosshair
        if not (image := session.fixed or session.moving):
            return self.readout.setText("")
        match = workspace.shown_transform.map(point)
        parts = [position_text(point) if image.info.oriented else "{:.1f}, {:.1f}, {:.1f} mm".format(*point)]
        if session.fixed:
            parts.append(f"Fixed {value_text(session.fixed, point)}")
        if session.moving:
            own = workspace.crosshairs["moving"] if workspace.display.side_by_side else match
            parts.append(f"Moving {value_text(session.moving, own)}")
        if session.has_pair:
            parts.append(f"Moved {np.linalg.norm(match - point):.1f} mm")
        parts += [layer.readout(point) for layer in workspace.layers.values()]
        self.readout.setText("   │   ".join(filter(None, parts)))

    def _follow_tasks(self) -> None:
        tasks = self._workspace.tasks.shown
        for widget in self.doing, self.bar, self.stop:
            widget.setVisible(bool(tasks))
        if tasks:
            task = tasks[0]
            self.doing.setText(f"{task.label}: {task.text[:60]}" if task.text else f"{task.label}…")
            self.bar.setRange(0, 0 if task.fraction is None else 1000)
            self.bar.setValue(round(1000 * (task.fraction or 0)))
