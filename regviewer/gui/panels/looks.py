"""The tab for window, level and colours, and for the settings of the overlays."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QWidget

from regviewer.gui.display import CT_WINDOWS, Look
from regviewer.gui.widgets import button, choice, column, form, heading, label, number, row, slider
from regviewer.session.state import ROLES, Role, Session

if TYPE_CHECKING:
    from regviewer.gui.workspace import Workspace

IMAGE_COLOURS = "Grey", "Inverted", "Hot", "Viridis", "Magma", "Blue", "Orange"
AUTOMATIC, CUSTOM = "Automatic", "Custom"


def looks_page(workspace: Workspace) -> QWidget:
    opacity = slider(0, 100, "How much of the moving image shows in the blend.")
    tile = slider(8, 160, "The size of the checkerboard's tiles.")
    opacity.valueChanged.connect(lambda value: workspace.set_display(mode="blend", opacity=value / 100))
    tile.valueChanged.connect(lambda value: workspace.set_display(mode="checker", tile=value))

    def follow() -> None:
        with QSignalBlocker(opacity), QSignalBlocker(tile):
            opacity.setValue(round(100 * workspace.display.opacity))
            tile.setValue(workspace.display.tile)

    workspace.display_changed.connect(follow)
    follow()
    overlay = column(heading("Overlay"), form(("Blend", opacity), ("Tile size", tile)))
    workspace.require(overlay, lambda session: None if session.has_pair else "Open both images first.")
    return column(
        *(_look_controls(workspace, role) for role in ROLES),
        overlay,
        button(workspace.window.commands.find("Go to Align"), "Next: align the images", primary=True),
        spacing=14,
    )


def _look_controls(workspace: Workspace, role: Role) -> QWidget:
    names = [AUTOMATIC, *(f"CT {name.lower()}" for name in CT_WINDOWS), CUSTOM]
    preset = choice(names, "A window chosen from the image, or a usual one for CT.")
    colours = choice(IMAGE_COLOURS, "The colour map. The Colour overlay has its own.")
    width = number(1e-9, 1e12, "The range of values shown. Or right-drag sideways in a view.")
    level = number(-1e12, 1e12, "The value in the middle of the window. Or right-drag up and down in a view.")
    automatic = Look()

    def change(look: Look) -> None:
        if look.width > 0:
            workspace.set_display(**{role: replace(look, colours=colours.currentText())})

    def presets() -> list[Look]:
        return [automatic, *(automatic.windowed(*window) for window in CT_WINDOWS.values())]

    def take_image() -> None:
        nonlocal automatic
        image = workspace.session.image(role)
        automatic = Look.automatic(image) if image else Look()

    def follow() -> None:
        look = workspace.display.look(role)
        ends = [(each.low, each.high) for each in presets()]
        with QSignalBlocker(width), QSignalBlocker(level):
            for field, value in (width, look.width), (level, look.level):
                field.setDecimals(int(np.clip(3 - np.log10(look.width), 0, 9)))
                field.setSingleStep(look.width / 20)
                field.setValue(value)
        colours.setCurrentText(look.colours)
        preset.setCurrentIndex([*ends, (look.low, look.high)].index((look.low, look.high)))

    def needs(session: Session) -> str | None:
        return None if session.image(role) else f"Open the {role} image first."

    preset.activated.connect(lambda index: change([*presets(), workspace.display.look(role)][index]))
    colours.activated.connect(lambda: change(workspace.display.look(role)))
    for field in width, level:
        field.valueChanged.connect(lambda: change(Look().windowed(width.value(), level.value())))
    workspace.pair_changed.connect(take_image)
    workspace.display_changed.connect(follow)
    follow()
    for control in preset, colours, width, level:
        workspace.require(control, needs)
    return column(
        label(f"{role.upper()} IMAGE", role),
        form(("Window", preset), ("Width, level", row(width, level)), ("Colours", colours)),
    )
