"""Time series and groups."""

from functools import partial

from regviewer.gui.tools.series.group import GroupSection
from regviewer.gui.tools.series.motion import MotionSection
from regviewer.gui.workspace import Workspace

ORDER = 81


def install(workspace: Workspace) -> None:
    workspace.add_action(
        "Tools/Series and groups",
        "Show series and groups",
        partial(workspace.show_page, "Images", "Series"),
        tip="Correct the motion in a time series, or align several subjects.",
    )
    for section in MotionSection, GroupSection:
        workspace.add_page("Images", "Series", section(workspace).widget, order=80)
