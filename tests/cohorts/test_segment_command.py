import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import regviewer as rv
from regviewer.cohorts.atlases import find_atlases

SHIFTS = (0, 0), (3, -2), (-4, 1), (1, 4)


@pytest.fixture
def folder(tmp_path, draw):
    for number, shift in enumerate(SHIFTS):
        draw(tmp_path / f"atlases/{number}.nii.gz", shift)
        draw(tmp_path / f"atlases/{number}-labels.nii.gz", shift, labels=True)
    (tmp_path / "atlases/labels.csv").write_text("label,name,colour\n2,Large spot,#ff0000\n")
    return tmp_path / "atlases"


def pixels(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path)).squeeze()


def test_a_folder_of_atlases_gives_labels_volumes_and_agreement(folder, command, records, draw, tmp_path):
    draw(folder / "alone.nii")
    status, said = command(
        *(
            "segment",
            folder / "0.nii.gz",
            "--atlas-folder",
            folder,
            "--preset",
            "rigid",
            "--fusion",
            "joint,mi",
        ),
        *("--reference", folder / "0-labels.nii.gz", "-o", tmp_path / "found.nii.gz"),
        *("--volumes", tmp_path / "volumes.csv", "--agreement", tmp_path / "agreement.nii"),
    )
    truth, spot = pixels(folder / "0-labels.nii.gz"), records(tmp_path / "volumes.csv")[1]
    assert status == 0 and "from 3 of 4 atlases" in said
    assert "Atlas alone was left out" in said and "not used as an atlas" in said
    assert all(
        np.mean(pixels(tmp_path / name) == truth) > 0.995 for name in ("found.nii.gz", "found-mi.nii.gz")
    )
    assert (spot["name"], spot["colour"]) == ("Large spot", "#ff0000") and float(spot["dice"]) > 0.97
    assert float(spot["volume_ml"]) == pytest.approx(np.sum(truth == 2) / 1000, rel=0.05)
    assert pixels(tmp_path / "agreement.nii").mean() > 0.99


def test_a_dicom_segmentation_holds_what_python_finds(folder, command, tmp_path):
    target, image, labels = folder / "0.nii.gz", folder / "1.nii.gz", folder / "1-labels.nii.gz"
    options = "--names", folder / "labels.csv", "--preset", "rigid", "-o", tmp_path / "seg.dcm"
    assert command("segment", target, "--atlas", image, labels, *options)[0] == 0
    found = rv.segment(rv.load(target), [(rv.load(image), rv.load(labels))], preset="rigid").labels
    written = pydicom.dcmread(tmp_path / "seg.dcm")
    assert [each.SegmentLabel for each in written.SegmentSequence] == ["Label 1", "Large spot", "Label 3"]
    assert np.array_equal(written.pixel_array, [found.voxels[0] == label for label in (1, 2, 3)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "1-labels.nii.gz"], "never overwritten"),
        (["-o", "found.xyz"], "must end in"),
        (["-o", "a.nii", "--agreement", "a.nii"], "two outputs"),
        (["-o", "a.nii", "--fusion", "staple"], "unknown fusion"),
        (["-o", "a.nii", "--set", "fusion.beta=99"], "from 1 to 6"),
        (["-o", "a.nii", "--reference", "0.nii.gz"], "not a label map"),
    ],
)
def test_bad_options_are_refused_before_the_work(folder, command, monkeypatch, options, message):
    monkeypatch.chdir(folder)
    status, said = command("segment", "0.nii.gz", "--atlas-folder", ".", *options)
    assert status == 2 and message in said and said.count("\n") == 1


def test_atlases_are_paired_across_the_folders_images_and_labels(tmp_path, draw):
    paths = [
        draw(tmp_path / name)
        for name in ("Images/2.nii", "Labels/2_seg.nrrd", "Images/10.nii", "Labels/10.nii")
    ]
    assert find_atlases(tmp_path) == [tuple(paths[:2]), tuple(paths[2:])]
    with pytest.raises(rv.RegViewerError, match="holds no atlas"):
        find_atlases(tmp_path / "Images")
