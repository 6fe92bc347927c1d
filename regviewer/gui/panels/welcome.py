"""What an empty window shows: what to do next."""

from __future__ import annotations

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QWidget

from regviewer.gui import theme
from regviewer.gui.actions import Commands
from regviewer.gui.widgets import button, column, label, row


def welcome(commands: Commands) -> QWidget:
    logo = QLabel()
    logo.setPixmap(theme.icon("logo").pixmap(80, 80))
    lines = (
        logo,
        label("Open two images to align", "title"),
        label(
            "Drop DICOM folders or image files here, or open them.\n"
            "The fixed image stays where it is, and the moving image is brought onto it.",
            "muted",
        ),
    )
    for line in lines:
        line.setAlignment(Qt.AlignmentFlag.AlignCenter)
    buttons = (
        button(commands.find("Open"), primary=True),
        button(commands.find("Open the demo"), "Try the demo"),
    )
    page = column(None, *lines, row(None, *buttons, None, spacing=10), None, margin=24, spacing=16)
    page.setObjectName("welcome")
    return page
