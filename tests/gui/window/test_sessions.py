import errno
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import Qt

import regviewer as rv
from regviewer.files.results import write_result
from regviewer.gui.tools.sessions.history import History
from regviewer.registration.presets import load_preset
from regviewer.registration.progress import Result
from regviewer.session.file import read_session
from regviewer.session.state import Review
from regviewer.transforms.linear import IDENTITY, Linear

FIRST, SECOND = Linear.shift([1, 2, 3]), Linear.shift([9, 0, 0])

# Saves once, edits, lets the autosave land, and dies in the middle of a second save.
CRASH = """
import os, sys, time, zipfile
from pathlib import Path
from PyQt6.QtWidgets import QApplication
from regviewer.gui.window import MainWindow
from regviewer.transforms.linear import Linear

folder, application = Path(sys.argv[1]), QApplication([])
window = MainWindow(folder / "home")
workspace = window.workspace

def until(condition):
    while not condition() or workspace.tasks.running:
        application.processEvents()
        time.sleep(0.01)

workspace.open([folder / "work.rvsession"])
until(lambda: workspace.session.steps)
workspace.align(Linear.shift([7, 7, 7]), "Unsaved")
until(lambda: list(folder.glob("home/autosave/*/work.rvsession")))
zipfile.ZipFile.close = lambda archive: (archive.fp.flush(), os.kill(os.getpid(), 9))
window.commands.find("Save the session").trigger()
until(lambda: False)
"""


@pytest.fixture
def images(tmp_path, phantom):
    paths = [tmp_path / "images" / name for name in ("ct.nii", "mr.nii")]
    for image, path in zip(phantom, paths, strict=True):
        rv.save(image, path)
    return paths


@pytest.fixture
def saved(user, images, tmp_path):
    """The path of the window's session, which has two steps."""
    user.workspace.open(images)
    user.settle()
    user.workspace.align(FIRST, "First")
    user.workspace.align(SECOND, "Second")
    user.files = [tmp_path / "work"]
    user.press("Ctrl+S")
    user.settle()
    return tmp_path / "work.rvsession"


def labels(workspace):
    return [step.label for step in workspace.session.history]


def reopen(user, path):
    user.workspace.open([path])
    user.settle()


def test_a_click_in_the_history_goes_to_that_step_and_can_be_undone(user, paired):
    paired.align(FIRST, "First")
    paired.align(SECOND, "Second")
    steps = user.window.findChild(History).list
    for row, expected in (0, IDENTITY), (2, SECOND), (1, FIRST):
        at = steps.visualItemRect(steps.item(row)).center()
        user.qtbot.mouseClick(steps.viewport(), Qt.MouseButton.LeftButton, pos=at)
        assert paired.shown_transform is expected
    user.press("Ctrl+Z")
    assert paired.shown_transform is SECOND and steps.currentRow() == 2
    user.press("Ctrl+Y")
    assert paired.shown_transform is FIRST


def test_one_key_flips_between_two_steps_and_says_so(user, paired):
    paired.align(FIRST, "First")
    paired.align(SECOND, "Second")
    user.press("B")
    assert paired.shown_transform is FIRST and "First" in paired.comparing
    user.press("B")
    assert paired.shown_transform is SECOND and not paired.comparing
    user.press("Up", user.window.findChild(History).other)
    assert paired.shown_transform is IDENTITY and paired.session.transform is SECOND
    paired.align(FIRST, "Third")
    assert paired.shown_transform is FIRST and not paired.comparing


def test_a_session_comes_back_with_its_history_and_its_view(user, saved, new_user):
    user.workspace.set_display(mode="checker", tile=31, grid=True)
    user.workspace.set_crosshair([5, 6, 7])
    user.press("+")
    user.press("Ctrl+S")
    user.settle()
    assert not user.window.isWindowModified()
    reopen(other := new_user(), saved)
    assert (
        labels(other.workspace) == ["First", "Second"] and other.workspace.display == user.workspace.display
    )
    assert other.workspace.crosshair == pytest.approx([5, 6, 7]) and other.view("Axial").zoom > 1
    assert not other.window.notices.texts and "work" in other.window.windowTitle()


def test_moved_images_are_asked_for(user, saved, images, tmp_path):
    images[1].rename(tmp_path / "elsewhere.nii")
    user.answers, user.files = ["Find it…"], [tmp_path / "elsewhere.nii"]
    reopen(user, saved)
    assert "mr.nii" in user.questions[0] and user.workspace.session.moving.info.path.name == "elsewhere.nii"
    assert labels(user.workspace) == ["First", "Second"] and not user.window.notices.texts


def test_a_changed_image_is_warned_of_and_clears_the_verdict(user, saved, images, phantom):
    user.workspace.edit(replace(user.workspace.session, review=Review("A", "accepted")), "Sign")
    user.press("Ctrl+S")
    user.settle()
    rv.save(phantom[1].with_voxels(phantom[1].voxels[:, :, ::-1]), images[1])
    reopen(user, saved)
    assert "moving image has changed" in user.window.notices.texts["changed"]
    assert not user.workspace.session.review.verdict


def test_unsaved_work_is_asked_about(user, saved):
    user.workspace.align(FIRST, "Third")
    user.answers = ["Cancel", "Cancel", "Save"]
    assert not user.window.close()
    user.press("Ctrl+W")
    assert len(labels(user.workspace)) == 3
    user.press("Ctrl+W")
    assert not user.workspace.session.fixed and len(read_session(saved).session.steps) == 3


def test_a_full_disk_gives_a_message_and_loses_nothing(user, saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = saved.read_bytes()
    user.workspace.align(FIRST, "Third")
    monkeypatch.setattr(os, "fsync", full)
    user.press("Ctrl+S")
    user.settle()
    assert "no space" in user.errors[0] and user.window.isWindowModified()
    user.answers = ["Save"]
    assert not user.window.close()
    user.wait(lambda: "Autosave does not work" in user.workspace.messages[-1][1])
    assert saved.read_bytes() == before and len(labels(user.workspace)) == 3


def test_a_folder_that_cannot_be_written_gives_a_message(user, saved):
    user.files = [saved / "inside-a-file.rvsession"]
    user.choose("Save the session as")
    user.settle()
    assert "nothing can be written" in user.errors[0] and len(labels(user.workspace)) == 2


def test_a_kill_while_saving_leaves_the_file_whole_and_the_autosave_brings_the_work_back(saved, new_user):
    before = saved.read_bytes()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    crashed = subprocess.run([sys.executable, "-c", CRASH, saved.parent], env=environment, timeout=300)
    assert abs(crashed.returncode) == 9 and saved.read_bytes() == before
    user = new_user()
    user.push("Recover")
    user.settle()
    assert labels(user.workspace) == ["First", "Second", "Unsaved"] and user.window.isWindowModified()
    assert user.workspace.session.transform.map([0, 0, 0]) == pytest.approx([7, 7, 7])
    assert "recovery" not in new_user().window.notices.texts  # it is in use again
    assert user.window.close() and not list(saved.parent.glob("home/autosave/*"))


def test_a_result_folder_opens_even_after_it_moved_with_its_images(user, images, tmp_path):
    result = Result(Linear.shift([60, 0, 0]), load_preset("rigid"), 1.5)
    record = write_result(tmp_path / "images" / "out", *map(rv.load, images), result)
    shutil.move(tmp_path / "images", tmp_path / "moved")
    reopen(user, tmp_path / "moved" / "out")
    (step,) = user.workspace.session.steps
    assert np.allclose(step.transform.matrix, result.transform.matrix)
    assert step.warnings and list(step.warnings) == record["warnings"]
