from dataclasses import replace

import numpy as np
import pydicom
import pytest
from PyQt6.QtWidgets import QComboBox

import regviewer as rv
from regviewer.images.image import Image
from regviewer.transforms.linear import Linear
from tests import outside
from tests.outside import CENTRE, POINTS, TURN, itk_image, itk_points, itk_resampled, itk_transform


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    fixed, moving = outside.opposite_pair()
    return outside.as_series(fixed, folder / "ct"), outside.as_series(moving, folder / "mr")


@pytest.fixture
def sender(user, pair):
    user.load(*pair)
    user.workspace.align(TURN, "By hand")
    user.workspace.show_page("Export", "Files")
    return user


def pick(user, *texts):
    for text in texts:
        boxes = user.window.findChildren(QComboBox)
        next(box for box in boxes if box.isVisible() and box.findText(text) >= 0).setCurrentText(text)


def send(user, button, *files):
    user.files = list(files)
    user.push(button)
    user.settle()


def ball(image, centre):
    inside = np.linalg.norm(image.grid.points() - centre, axis=1) < 9
    return Image(4 * inside.astype(np.uint8).reshape(image.grid.shape), image.grid)


def middle(labels):
    return labels.grid.to_world(np.argwhere(labels.voxels)).mean(axis=0)


@pytest.mark.parametrize(("transform", "name"), [(TURN, "t.tfm"), (outside.warp(), "f.nii.gz")])
def test_itk_turns_the_saved_transform_into_the_saved_image(transform, name, sender, pair, tmp_path):
    sender.workspace.align(transform, "Another")
    send(sender, "Save transform…", tmp_path / name)
    send(sender, "Save registered image…", tmp_path / "registered.nii.gz")
    rv.save(pair[1], tmp_path / "moving.nii")
    saved = itk_image(tmp_path / "registered.nii.gz")
    expected = itk_resampled(itk_image(tmp_path / "moving.nii"), saved, itk_transform(tmp_path / name))
    assert np.allclose(itk_resampled(saved, saved), expected, atol=0.1)


@pytest.mark.parametrize(("format", "name"), [("FSL FLIRT", "t.mat"), ("DICOM registration", "t.dcm")])
def test_a_saved_transform_is_imported_as_a_step_that_can_be_undone(format, name, sender, tmp_path):
    pick(sender, format)
    send(sender, "Save transform…", tmp_path / name)
    assert (tmp_path / name).read_bytes()[:4] != bytes(4) or name == "t.dcm"  # not ANTs' .mat
    sender.workspace.align(shift := Linear.shift([9, 0, 0]), "Another")
    send(sender, "Import…", tmp_path / name)
    assert np.allclose(sender.workspace.session.transform.map(POINTS), TURN.map(POINTS))
    sender.press("Ctrl+Z")
    assert sender.workspace.session.transform is shift


def test_a_dropped_mirror_is_imported_with_a_warning(sender, tmp_path):
    rv.save(Linear.about(CENTRE, np.diag([-1, 1, 1])), path := tmp_path / "mirror.tfm")
    sender.workspace.open([path])
    sender.settle()
    assert np.allclose(
        sender.workspace.session.transform.map(POINTS), itk_points(itk_transform(path), POINTS)
    )
    assert any("mirror" in text for text in sender.workspace.session.history[-1].warnings)


def test_a_dicom_series_gets_a_new_folder_each_time(sender, pair, tmp_path):
    pick(sender, "DICOM")
    for name in "registered", "registered-2":
        send(sender, "Save registered image…", tmp_path)
        assert rv.load(tmp_path / name).info.frame_of_reference == pair[0].info.frame_of_reference


def test_labels_are_carried_either_way(sender, pair, tmp_path):
    rv.save(ball(pair[0], CENTRE), tmp_path / "ball.nii")
    pick(sender, "Label map in a file", "From fixed to moving")
    send(sender, "Carry…", tmp_path / "ball.nii", tmp_path / "carried.nii")
    carried = rv.load(tmp_path / "carried.nii")
    assert set(np.unique(carried.voxels)) == {0, 4}
    assert np.allclose(middle(carried), TURN.map(CENTRE), atol=0.5)

    pick(sender, "The labels that are open", "From moving to fixed", "DICOM")
    assert "moving image has no labels" in sender.action("Carry through the alignment").toolTip()
    sender.workspace.edit(replace(sender.workspace.session, moving_labels=carried), "Labels")
    send(sender, "Carry…", tmp_path)
    assert pydicom.dcmread(tmp_path / "carried/labels.dcm").Modality == "SEG"
    assert np.allclose(middle(rv.load(tmp_path / "carried/labels.dcm")), CENTRE, atol=0.5)


def test_a_series_from_the_wrong_side_is_refused(sender, pair, tmp_path):
    send(sender, "Carry…", pair[0].info.dicom_files[0], tmp_path / "carried.nii")
    assert "other side" in sender.errors[0]
    assert not (tmp_path / "carried.nii").exists()


def test_a_format_that_cannot_hold_the_alignment_says_why(sender):
    sender.workspace.align(outside.warp(), "Deformable")
    pick(sender, "FSL FLIRT")
    action = sender.action("Save transform")
    assert not action.isEnabled() and "cannot hold a warp" in action.toolTip()


def test_an_open_file_is_never_replaced(sender, pair):
    file = pair[1].info.dicom_files[3]
    before = file.read_bytes()
    pick(sender, "DICOM registration")
    send(sender, "Save transform…", file)
    assert "never overwritten" in sender.errors[0]
    assert file.read_bytes() == before


def test_a_bad_file_leaves_the_alignment_as_it_was(sender, tmp_path):
    (tmp_path / "bad.tfm").write_text("nothing")
    send(sender, "Import…", tmp_path / "bad.tfm")
    assert "bad.tfm: not a transform" in sender.errors[0]
    assert sender.workspace.session.transform is TURN
