"""Check: where the alignment is wrong, mending it there, its numbers, and signing it."""

from __future__ import annotations

from regviewer.gui.tools.check.errors_page import ErrorsPage
from regviewer.gui.tools.check.findings import Findings
from regviewer.gui.tools.check.maps import Maps
from regviewer.gui.tools.check.numbers_page import NumbersPage
from regviewer.gui.tools.check.report_page import ReportPage
from regviewer.gui.workspace import Workspace

ORDER = 30


def install(workspace: Workspace) -> None:
    findings = Findings(workspace)
    maps = Maps(workspace, findings)
    workspace.add_page("Check", "Errors", ErrorsPage(workspace, findings, maps.misalignment), order=10)
    workspace.add_page("Check", "Maps", maps.page(), order=20)
    workspace.add_page("Check", "Numbers", NumbersPage(workspace, findings), order=30)
    workspace.add_page("Check", "Report", ReportPage(workspace, findings), order=40)
