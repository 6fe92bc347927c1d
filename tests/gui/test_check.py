import subprocess
from dataclasses import replace
from shutil import which

import numpy as np
import pytest
from PyQt6.QtCore import Qt

from regviewer.gui.tools.check.errors_page import ErrorsPage
from regviewer.gui.tools.check.histogram import JointHistogram
from regviewer.gui.tools.check.numbers_page import NumbersPage
from regviewer.gui.tools.check.report_page import ReportPage
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from regviewer.images.phantom import head_phantom
from regviewer.registration.landmarks import LandmarkPair
from regviewer.session.state import Review
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import Field
from regviewer.transforms.linear import Linear, rotation

CENTRE = np.array([12.0, 0.0, 14.0])


def bump(vector, sigma_mm=18):
    grid = Grid.axial((41, 41, 41), sigma_mm / 5, CENTRE - 4 * sigma_mm)
    height = np.exp(-np.sum((grid.points() - CENTRE) ** 2, axis=1) / (2 * sigma_mm**2))
    return Field(grid, np.outer(height, vector).reshape(41, 41, 41, 3))


@pytest.fixture(scope="module")
def head():
    return head_phantom("MR", 64)


@pytest.fixture
def same(user, head):
    """The workspace, with one image open twice."""
    user.load(head, replace(head))
    return user.workspace


def test_one_key_goes_to_the_worst_spot_and_fix_here_mends_it_undoably(user, same):
    same.align(bumped := bump([0, 9, 0]), "Warp")
    same.set_crosshair([-60, 60, -60])
    user.press("W")
    user.settle()
    assert same.page == ("Check", "Errors") and np.linalg.norm(same.crosshair - CENTRE) < 25
    assert user.window.findChild(ErrorsPage).spots.currentRow() == 0
    user.push("Fix here")
    user.wait(lambda: len(same.session.steps) == 2 or user.errors)
    assert np.linalg.norm(same.session.transform.map(CENTRE) - CENTRE) < 2
    user.press("Ctrl+Z")
    assert same.session.transform is bumped


def test_the_key_walks_through_the_spots_and_back(user, same):
    same.align(Linear.shift([8, 0, 0]), "By hand")
    visited = []
    for key in "W", "W", "Shift+W":
        user.press(key)
        user.settle()
        visited.append(tuple(same.crosshair))
    assert visited[0] == visited[2] != visited[1]
    assert "probably" in user.window.findChild(ErrorsPage).warnings.text()


def test_a_fix_is_dropped_if_the_alignment_changes_meanwhile(user, same):
    user.press("Shift+F")
    same.align(nudge := Linear.shift([1, 0, 0]), "By hand")
    user.settle()
    assert same.session.transform is nudge and "not applied" in same.messages[-1][1]


def test_the_map_is_never_shown_for_another_alignment(user, same):
    user.press("E")
    user.settle()
    assert same.layers["check map"].legend.units == "mm" and same.display.mode == "blend"
    same.show_instead("compare", Linear.shift([8, 0, 0]))
    assert "check map" not in same.layers
    same.show_instead("compare", None)
    same.align(Linear.shift([8, 0, 0]), "By hand")
    assert "check map" not in same.layers
    user.wait(lambda: "check map" in same.layers)
    assert np.nanmedian(same.layers["check map"].source.voxels) == pytest.approx(8, abs=1.5)
    user.press("E")
    assert "check map" not in same.layers and same.display.mode == "colour"


def test_a_stop_or_a_failure_is_said_and_not_retried_unasked(user, same):
    page = user.window.findChild(ErrorsPage)
    same.show_page("Check", "Errors")
    same.tasks.stop_shown()
    user.settle()
    assert "stopped" in page.judged.text()
    user.push("Measure again")
    user.settle()
    assert "No spot stands out" in page.judged.text()
    same.align(Linear.shift([900, 0, 0]), "By hand")
    user.wait(lambda: "do not overlap" in page.judged.text() and "do not overlap" in page.warnings.text())
    assert not user.errors


def test_the_jacobian_marks_a_fold_and_one_command_finds_it(user, same):
    same.align(bump([45, 0, 0]), "Warp")
    user.choose("Go to the most squeezed place")
    user.settle()
    assert np.linalg.norm(same.crosshair - CENTRE - [18, 0, 0]) < 4  # a Gaussian is steepest one sigma out
    view, layer = user.view("Axial"), same.layers["check map"]
    pixel = view.grab().toImage().pixelColor(view.to_screen(same.crosshair + np.array([3, 4, 0])).toPoint())
    assert min(pixel.red(), pixel.blue()) > pixel.green() + 100
    assert layer.source(CENTRE[None] + [17, 0, 0]) == pytest.approx(1 - 2.5 / np.e**0.5, abs=0.05)


def test_arrows_and_magnitude_show_the_displacement_and_a_warps_without_its_rigid_part(user, same):
    same.align(Linear.shift([6, 0, 8]), "By hand")
    user.press("A")
    user.press("Shift+D")
    assert same.layers["check map"].readout(CENTRE) == "Displacement 10 mm"
    view = user.view("Coronal")
    shaft = same.layers["check arrows"].lines(view)[0]  # from the tail: towards L, at right, and S, above
    assert shaft.dx() > 0 and shaft.dy() / shaft.dx() == pytest.approx(-8 / 6)
    assert not view.grab().isNull()
    same.align(chain(bump([5, 0, 0]), Linear.about([0, 0, 0], rotation([0.3, 0.2, 0]), 40)), "Warp")
    assert same.layers["check map"].source(CENTRE[None]) == pytest.approx(5, abs=0.3)


def test_the_joint_histogram_follows_the_alignment(user, same):
    user.choose("Joint histogram")
    user.settle()
    pane = user.window.findChild(JointHistogram)
    assert np.trace(pane.counts) == pane.counts.sum() > 0
    same.align(Linear.shift([8, 0, 0]), "By hand")
    user.settle()
    assert np.trace(pane.counts) < 0.7 * pane.counts.sum() and not pane.grab().isNull()


def test_numbers_are_judged_against_tolerances_that_can_be_edited(user, same):
    same.edit(replace(same.session, landmarks=(LandmarkPair("a", (0, 0, 0), (3, 0, 0)),)), "Landmark")
    user.choose("Numbers")
    user.settle()
    page = user.window.findChild(NumbersPage)
    assert page.conclusion.text() == "Outside tolerance: Mean TRE."
    assert page.table.topLevelItem(0).text(2) == "✗ 3.00"
    field = page.limits["tre_mean_mm"]
    field.selectAll()
    user.qtbot.keyClicks(field, "4")
    user.press("Return", field)
    assert same.session.tolerances == {"tre_mean_mm": 4} and page.conclusion.text().startswith("All")
    same.undo()
    assert field.value() == 2


def sign(user):
    user.choose("Review")
    page = user.window.findChild(ReportPage)
    assert "Give your name" in page.verdict.toolTip() and not page.verdict.isEnabled()
    user.qtbot.keyClicks(page.reviewer, "A. Reviewer")
    user.qtbot.keyClick(page.verdict, Qt.Key.Key_Down)
    assert user.workspace.session.review == Review("A. Reviewer", "Accepted")
    return page


def test_an_edit_of_the_alignment_or_another_name_clears_the_verdict(user, same):
    page = sign(user)
    same.align(Linear.shift([1, 0, 0]), "By hand")
    assert (page.reviewer.text(), page.verdict.currentText()) == ("A. Reviewer", "Not reviewed")
    same.undo()
    assert page.verdict.currentText() == "Accepted"
    user.qtbot.keyClicks(page.reviewer, "s")
    user.wait(lambda: same.session.review == Review("A. Reviewers"))


@pytest.mark.skipif(not which("pdftotext"), reason="needs poppler's pdftotext")
def test_the_saved_report_holds_the_review_and_can_leave_out_the_patient(user, same, tmp_path):
    same.align(Linear.shift([1, 0, 0]), "By hand")
    user.qtbot.keyClicks(sign(user).comment, "Just typed")
    user.push("Leave out the patient's identity")
    user.files.append(tmp_path / "r.pdf")
    user.push("Save report…")
    user.settle()
    text = subprocess.run(
        ["pdftotext", tmp_path / "r.pdf", "-"], capture_output=True, check=True
    ).stdout.decode()
    assert all(words in text for words in ("Verdict: Accepted", "A. Reviewer", "Just typed", "1. By hand"))
    assert "PHANTOM" not in text


def test_every_map_and_tab_follows_a_change_to_single_slices_and_a_swap(user, same, head):
    for key in "E", "A":
        user.press(key)
    plane = Image(head.voxels[30:31], head.grid.subgrid((1, *head.grid.shape[1:]), (30, 0, 0)))
    user.load(plane, replace(plane))
    same.align(bump([4, 0, 0]), "Warp")
    same.edit(same.session.swapped(), "Swap")
    for key, title in ("J", "Errors"), ("Shift+D", "Numbers"), ("E", "Report"):
        user.press(key, same.views[0])
        same.show_page("Check", title)
        user.settle()
        assert {"check map", "check arrows"} <= set(same.layers) and not user.window.grab().isNull()
    assert not user.errors
