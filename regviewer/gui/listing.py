"""A table to read and pick rows from."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from regviewer.gui import theme

RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class Listing(QTreeWidget):
    """The first column takes the spare room, and the others are set to the right. A height of 0 is free."""

    def __init__(self, headings: Sequence[str], tip: str, height: int = 0) -> None:
        super().__init__()
        self.setHeaderLabels(headings)
        self.setToolTip(tip)
        self.setAccessibleName(tip)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        if height:
            self.setFixedHeight(height)
        header = self.header()
        assert header is not None
        header.setStretchLastSection(False)
        for column in range(1, len(headings)):
            self.headerItem().setTextAlignment(column, RIGHT)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

    @property
    def chosen(self) -> int | None:
        index = self.currentIndex()
        return index.row() if index.isValid() else None

    def add(self, *cells: str) -> QTreeWidgetItem:
        item = QTreeWidgetItem(cells)
        item.setToolTip(0, f"<p>{escape(cells[0])}</p>")
        for column in range(1, self.columnCount()):
            item.setTextAlignment(column, RIGHT)
        self.addTopLevelItem(item)
        return item

    def set_state(self, row: int, text: str, colour: str = theme.MUTED) -> None:
        """Write into a row's last column."""
        if item := self.topLevelItem(row):
            item.setText(self.columnCount() - 1, text)
            item.setForeground(self.columnCount() - 1, QColor(colour))
