"""Label the fixed image from atlases."""

from functools import partial

from regviewer.gui.tools.segment.atlases import AtlasList
from regviewer.gui.tools.segment.outcome import Outcome
from regviewer.gui.tools.segment.page import SegmentPage
from regviewer.gui.workspace import Workspace

ORDER = 80


def install(workspace: Workspace) -> None:
    workspace.add_action(
        "Tools/Segmentation",
        "Show the atlases",
        partial(workspace.show_page, "Images", "Segment"),
        tip="Label the fixed image from atlases.",
    )
    page = SegmentPage(workspace, AtlasList(workspace), Outcome(workspace))
    workspace.add_page("Images", "Segment", page, order=70)
