"""The list of steps: go back to any, or flip between two."""

from __future__ import annotations

import html

from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from regviewer.gui import theme
from regviewer.gui.widgets import choice, heading, label
from regviewer.gui.workspace import Workspace
from regviewer.session.state import Session, Step

START = "As opened"


class History(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._listed: tuple[tuple[Step, ...], int] | None = None
        self.list = QListWidget()
        self.list.setObjectName("history")
        self.list.setIconSize(QSize(14, 14))
        self.list.setToolTip("Click a step, or press Enter on it, to go back to that alignment.")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemClicked.connect(self._go)
        self.list.itemActivated.connect(self._go)
        self.other = choice([], "The step that Before shows in place of the current one.")
        self.other.activated.connect(lambda: self._compare(True))
        self._before = workspace.add_action(
            "View",
            "Before",
            self._compare,
            tip="Flip between the current alignment and an earlier one.",
            shortcut="B",
            icon="before",
            toolbar=True,
            checkable=True,
            needs=self._needs_steps,
        )
        workspace.require(self.list, workspace.needs_idle_pair)
        workspace.require(self.other, self._needs_steps)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 10, 0, 0)
        for widget in heading("History"), self.list, label("Before (key B) shows", "muted"), self.other:
            layout.addWidget(widget)
        workspace.session_changed.connect(self._follow)
        workspace.run_requested.connect(lambda: self._before.setChecked(False))
        workspace.pair_changed.connect(lambda: self.setVisible(workspace.session.has_pair))
        self._follow()
        self.hide()

    def _needs_steps(self, session: Session) -> str | None:
        return self._workspace.needs_idle_pair(session) or (
            None if session.steps else "Nothing has moved yet."
        )

    def _go(self, item: QListWidgetItem) -> None:
        session, position = self._workspace.committed, self.list.row(item)
        if position not in (session.position, -1):
            self._workspace.edit(session.at(position), f"Go to {item.text()}")

    def _compare(self, shown: bool) -> None:
        workspace, position = self._workspace, self.other.currentIndex()
        self._before.setChecked(shown)
        workspace.comparing = f"Before: {self.other.currentText()}" if shown else ""
        workspace.show_instead("compare", workspace.committed.transform_at(position) if shown else None)

    def _follow(self) -> None:
        session = self._workspace.committed
        if session is not self._workspace.session or self._listed != (session.steps, session.position):
            self._before.setChecked(False)
        if self._listed == (session.steps, session.position):
            return
        self._listed = session.steps, session.position
        names = [START, *(f"{number}  {step.label}" for number, step in enumerate(session.steps, 1))]
        while self.list.count() > len(names):
            self.list.takeItem(len(names))
        for position, (name, step) in enumerate(zip(names, (None, *session.steps), strict=True)):
            item = self.list.item(position) or QListWidgetItem(self.list)  # one under the mouse must live on
            item.setText(name)
            item.setForeground(QColor(theme.TEXT if position <= session.position else theme.DISABLED))
            warnings = step.warnings if step else ()
            item.setData(
                Qt.ItemDataRole.DecorationRole, theme.icon("warning", theme.WARNING) if warnings else None
            )
            item.setToolTip("".join(f"<p>{html.escape(line)}</p>" for line in (name, *warnings)))
        self.list.setCurrentRow(session.position)
        self.other.clear()
        self.other.addItems(names)
        self.other.setCurrentIndex(session.position - 1 if session.position else len(names) - 1)
