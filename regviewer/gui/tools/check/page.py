"""What the Check step's tabs share."""

from __future__ import annotations

from PyQt6.QtGui import QHideEvent, QShowEvent
from PyQt6.QtWidgets import QLabel, QVBoxLayout, QWidget

from regviewer.gui.tools.check.findings import Finding
from regviewer.gui.widgets import push_button, restyle
from regviewer.gui.workspace import Workspace


class FindingsPage(QWidget):
    """Wants its findings while it is open, and shows them in `refresh`."""

    def __init__(self, workspace: Workspace, *findings: Finding) -> None:
        super().__init__()
        self._workspace, self._wanted = workspace, findings
        self._again = push_button("Measure again", "Try again what was stopped or failed.", self._request)
        for finding in findings:
            finding.changed.connect(self._refresh_if_open)
        workspace.edited.connect(self._refresh_if_open)

    def refresh(self) -> None:
        self._again.setVisible(any(finding.trouble for finding in self._wanted))

    def why_missing(self, finding: Finding) -> str:
        return self._workspace.needs_idle_pair(self._workspace.committed) or finding.trouble or "Measuring…"

    def showEvent(self, event: QShowEvent | None) -> None:
        for finding in self._wanted:
            finding.want(self, True)
        self.refresh()

    def hideEvent(self, event: QHideEvent | None) -> None:
        for finding in self._wanted:
            finding.want(self, False)

    def _request(self) -> None:
        for finding in self._wanted:
            finding.request()

    def _refresh_if_open(self) -> None:
        if self.isVisible():
            self.refresh()


def sections(page: QWidget, *parts: QWidget) -> QWidget:
    """Fill a page from top to bottom, with some air above each heading."""
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part.property("kind") == "heading" and layout.count():
            layout.addSpacing(10)
        layout.addWidget(part)
    return page


def say(label: QLabel, text: str, style: str = "muted") -> None:
    label.setText(text)
    label.setVisible(bool(text))
    restyle(label, style)
