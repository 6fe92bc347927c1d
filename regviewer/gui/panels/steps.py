"""The right-hand panel: four steps, each with its tabs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QScrollArea, QTabBar, QTabWidget, QVBoxLayout, QWidget

from regviewer.gui.views.layers import MouseTool
from regviewer.gui.widgets import column

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

STEPS = {
    "Images": "Open the two images, and choose how they look.",
    "Align": "Bring the moving image onto the fixed one.",
    "Check": "See where the alignment can be trusted.",
    "Export": "Save the result, or send it on.",
}
WIDTH = 356


@dataclass
class _Page:
    title: str
    order: int
    scroller: QScrollArea
    layout: QVBoxLayout
    tool: MouseTool | None = None
    orders: list[int] = field(default_factory=list)  # of the widgets that share it


class Steps(QTabWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._tabs = {step: QTabWidget() for step in STEPS}
        self._pages: dict[str, list[_Page]] = {step: [] for step in STEPS}
        self._tool: MouseTool | None = None
        self._open = "Images", ""
        self.setFixedWidth(WIDTH)
        self.setDocumentMode(True)
        for index, (step, tabs) in enumerate(self._tabs.items()):
            self.addTab(tabs, f"{index + 1}  {step}")
            self.setTabToolTip(index, f"{STEPS[step]}  [Ctrl+{index + 1}]")
            tabs.setDocumentMode(True)
            tabs.setTabBarAutoHide(True)
            _style(tabs.tabBar(), "pages")
            tabs.currentChanged.connect(self._follow)
        _style(self.tabBar(), "steps")
        self.currentChanged.connect(self._follow)

    @property
    def page(self) -> tuple[str, str]:
        step = list(STEPS)[self.currentIndex()]
        return step, self._tabs[step].tabText(self._tabs[step].currentIndex())

    @property
    def titles(self) -> list[tuple[str, str]]:
        return [(step, page.title) for step, pages in self._pages.items() for page in pages]

    def add_page(self, step: str, title: str, widget: QWidget, order: int, tool: MouseTool | None) -> None:
        page = self._find(step, title) or self._new_page(step, title, order)
        page.layout.insertWidget(sum(each <= order for each in page.orders), widget)
        page.orders.append(order)
        page.tool = tool or page.tool

    def show_page(self, step: str, title: str | None = None) -> None:
        if title and (page := self._find(step, title)):
            self._tabs[step].setCurrentWidget(page.scroller)
        self.setCurrentWidget(self._tabs[step])

    def _find(self, step: str, title: str) -> _Page | None:
        return next((page for page in self._pages[step] if page.title == title), None)

    def _new_page(self, step: str, title: str, order: int) -> _Page:
        scroller, content = QScrollArea(), column(None, margin=12, spacing=14)
        scroller.setWidget(content)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        layout, index = content.layout(), sum(page.order <= order for page in self._pages[step])
        assert isinstance(layout, QVBoxLayout)
        page = _Page(title, order, scroller, layout)
        self._pages[step].insert(index, page)
        tabs = self._tabs[step]
        tabs.blockSignals(True)
        tabs.insertTab(index, scroller, title)
        tabs.setCurrentIndex(0)
        tabs.blockSignals(False)
        return page

    def _follow(self) -> None:
        if self.page == self._open:
            return
        self._open, page = self.page, self._find(*self.page)
        before, self._tool = self._tool, page.tool if page else None
        if self._tool or self._workspace.mouse_tool is before:
            self._workspace.set_mouse_tool(self._tool)
        self._workspace.page_changed.emit()


def _style(bar: QTabBar | None, name: str) -> None:
    assert bar is not None
    bar.setObjectName(name)
    bar.setExpanding(True)
    bar.setDrawBase(False)
