"""The window's colours and icons. Blue and orange stay apart in every common colour blindness."""

from __future__ import annotations

from functools import cache
from string import Template

from PyQt6.QtCore import QByteArray, Qt
from PyQt6.QtGui import QColor, QIcon, QPainter, QPalette, QPixmap
from PyQt6.QtSvg import QSvgRenderer
from PyQt6.QtWidgets import QApplication

from regviewer.paths import RESOURCES

CANVAS = "#000000"
BASE = "#121519"
PANEL = "#1a1e24"
RAISED = "#272d36"
LINE = "#333b46"
TEXT = "#d9dee5"
MUTED = "#929cab"
DISABLED = "#5b6472"
ACCENT = "#2f7fd1"
FIXED = "#56b4e9"
MOVING = "#f0a030"
GOOD = "#4cc9a4"
WARNING = "#f0d060"
ERROR = "#ff8a70"
ROLE_COLOURS = {"fixed": FIXED, "moving": MOVING}
# Okabe and Ito's palette for colour-blind readers, without its black.
DISTINCT = "#f0e442", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#e69f00", "#0072b2"


def apply(application: QApplication) -> None:
    if application.property("themed"):
        return
    application.setProperty("themed", True)
    application.setStyle("Fusion")
    font = application.font()
    font.setPixelSize(12)
    application.setFont(font)
    palette, role = QPalette(QColor(RAISED), QColor(PANEL)), QPalette.ColorRole
    for colour, roles in {
        TEXT: (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        BASE: (role.Base,),
        PANEL: (role.AlternateBase,),
        RAISED: (role.ToolTipBase,),
        ACCENT: (role.Highlight, role.Accent),
        "#ffffff": (role.HighlightedText,),
        MUTED: (role.PlaceholderText,),
        FIXED: (role.Link, role.LinkVisited),
    }.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in role.WindowText, role.Text, role.ButtonText:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(DISABLED))
    application.setPalette(palette)
    names = {name: value for name, value in globals().items() if name.isupper()}
    sheet = Template((RESOURCES / "theme.qss").read_text(encoding="utf-8"))
    application.setStyleSheet(sheet.substitute(names, ICONS=(RESOURCES / "icons").as_posix()))


@cache
def icon(name: str, colour: str = TEXT) -> QIcon:
    """An icon of resources/icons, whose `currentColor` becomes `colour`."""
    drawing, result = (RESOURCES / "icons" / f"{name}.svg").read_text(encoding="utf-8"), QIcon()
    for mode, ink in (QIcon.Mode.Normal, colour), (QIcon.Mode.Disabled, DISABLED):
        renderer = QSvgRenderer(QByteArray(drawing.replace("currentColor", ink).encode()))
        for size in 20, 40, 80:
            pixmap = QPixmap(size, size)
            pixmap.fill(Qt.GlobalColor.transparent)
            painter = QPainter(pixmap)
            renderer.render(painter)
            painter.end()
            result.addPixmap(pixmap, mode)
    return result
