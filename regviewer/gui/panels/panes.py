"""The fourth pane: the convergence curve, the 3D view, and whatever else the tools add."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QSizePolicy, QTabWidget, QToolButton, QVBoxLayout, QWidget

from regviewer.gui import theme


class _Pane(QWidget):
    """Builds its content when first shown, since VTK and pyqtgraph are slow to import."""

    def __init__(self, build: Callable[[], QWidget]) -> None:
        super().__init__()
        self._build = build
        self._content: QWidget | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)

    @property
    def content(self) -> QWidget:
        if self._content is None:
            self._content = self._build()
            self._layout.addWidget(self._content)
        return self._content

    def showEvent(self, event: QShowEvent | None) -> None:
        self.content.show()


class Panes(QTabWidget):
    maximise_requested = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._orders: list[int] = []
        self._panes: dict[str, _Pane] = {}
        self.setObjectName("panes")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        corner = QToolButton()
        corner.setIcon(theme.icon("maximise"))
        corner.setToolTip("Give this pane all the room, or give it back.")
        corner.clicked.connect(self.maximise_requested)
        self.setCornerWidget(corner)
        self.tabBarDoubleClicked.connect(self.maximise_requested)

    def add(self, title: str, build: Callable[[], QWidget], order: int) -> None:
        index = bisect(self._orders, order)
        self._orders.insert(index, order)
        self._panes[title] = _Pane(build)
        self.insertTab(index, self._panes[title], title)
        if not self.isVisible():
            self.setCurrentIndex(0)

    def show_pane(self, title: str) -> QWidget:
        self.setCurrentWidget(self._panes[title])
        return self._panes[title].content
