"""Curvature: the shape of both intensity surfaces, and the control points of a spline."""

from regviewer.gui.tools.curvature.controls import ControlPoints
from regviewer.gui.tools.curvature.page import CurvaturePage
from regviewer.gui.widgets import column, heading, tick_box
from regviewer.gui.workspace import Workspace

ORDER = 35


def install(workspace: Workspace) -> None:
    controls = ControlPoints(workspace)
    workspace.add_page("Check", "Maps", column(heading("Spline"), tick_box(controls.action)), order=60)
    workspace.add_page("Check", "Shape", CurvaturePage(workspace), order=35)
