"""Sending a result on: the transform, the registered image, and whatever else lies on either image."""

from __future__ import annotations

from regviewer.gui.tools.export.images import images_section
from regviewer.gui.tools.export.transforms import transform_section
from regviewer.gui.widgets import column
from regviewer.gui.workspace import Workspace


def install(workspace: Workspace) -> None:
    page = column(transform_section(workspace), images_section(workspace), spacing=14)
    workspace.add_page("Export", "Files", page, order=10)
