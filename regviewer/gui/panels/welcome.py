"""What an empty window shows: what to do next."""

from __future__ import annotations

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QWidget

from regviewer.gui import theme
from regviewer.gui.actions import Commands
from regviewer.gui.widgets import button, column, label, row
from regviewer.session.state import ROLES

OFFERS = {"Open a folder": "Open a DICOM folder…", "Open": "Open files…"}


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
    actions = {action.objectName(): action for _, action in commands.actions}
    buttons = [button(actions[name], text, primary=True) for name, text in OFFERS.items() if name in actions]
    buttons.append(button(actions["Open the demo"], "Try the demo"))
    buttons[-1].setMinimumHeight(buttons[0].sizeHint().height())
    page = column(None, *lines, row(None, *buttons, None, spacing=10), None, margin=24, spacing=16)
    page.setObjectName("welcome")
    return page


def opening_page(commands: Commands) -> QWidget:
    """The same advice for the Images step, where one image of the two can be replaced."""
    advice = "The fixed image stays where it is: for planning, that is the CT. The moving image is brought onto it."
    buttons = (button(commands.find(f"Open the {role} image"), f"Open {role}…") for role in ROLES)
    return column(label(advice, "muted"), row(*buttons), spacing=10)
