"""The 3D view. The renderer's process imports this package too, so it imports nothing until asked."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from PyQt6.QtWidgets import QWidget

    from regviewer.gui.workspace import Workspace

TITLE = "3D"


def install(workspace: Workspace) -> None:
    def build() -> QWidget:
        from regviewer.gui.tools.view3d.pane import Pane

        return Pane(workspace)

    def show() -> None:
        workspace.set_side_by_side(False)
        workspace.show_pane(TITLE).setFocus()

    workspace.add_pane(TITLE, build, order=60)
    workspace.add_action("View", "3D view", show, tip="Both images as surfaces or as a volume.", shortcut="V")
