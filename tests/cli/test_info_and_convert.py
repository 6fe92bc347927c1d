import json

import numpy as np
import pytest
import SimpleITK as sitk

from regviewer.cli.main import main
from tests.files.synthetic import ramp, write_series

VOLUME = ramp()


@pytest.fixture
def study(tmp_path):
    folder = write_series(tmp_path / "study", VOLUME, spacing=(0.5, 0.75), SeriesDescription="Head\x1b[2J")
    (folder / "s2.dcm").write_bytes((folder / "s2.dcm").read_bytes()[:-9])
    for echo in 10, 80:
        tags = {"SeriesInstanceUID": "1.2.3.5", "SeriesNumber": 2, "Modality": "MR", "EchoTime": echo}
        write_series(folder / "mr", VOLUME + echo, prefix=str(echo), **tags)
    return str(folder)


def test_info_lists_patient_study_series_and_what_is_odd(study, capsys):
    assert main(["info", study]) == 0
    text = capsys.readouterr().out
    for part in (
        "Phantom One (ID P1)",
        "2024-03-01",
        "7×6×5, 0.75×0.5×2 mm",
        "1 = echo 80 ms",
        "s2.dcm: the file is cut",
    ):
        assert part in text
    assert "\x1b" not in text


def test_info_as_json(study, capsys):
    assert main(["info", study, "--json"]) == 0
    listing = json.loads(capsys.readouterr().out)
    ct, mr = listing["series"]
    assert (ct["series"], ct["size"], ct["spacing_mm"]) == ("1.2.3.4", [7, 6, 5], [0.75, 0.5, 2])
    assert "missing" in ct["notes"][0]
    assert mr["frames"] == ["echo 10 ms", "echo 80 ms"]
    assert listing["problems"] == ["s2.dcm: the file is cut short"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [([], VOLUME + 10), (["--frame", "1"], VOLUME + 80), (["--frame", "all"], [VOLUME + 10, VOLUME + 80])],
)
def test_convert_writes_the_chosen_frames(study, tmp_path, capsys, options, expected):
    assert main(["convert", study, str(tmp_path / "new/a.nii.gz"), "--series", "2", *options]) == 0
    np.testing.assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "new/a.nii.gz")), expected)
    assert ("first of 2 frames" in capsys.readouterr().err) == (not options)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("info {out}", "no such file"),
        ("info {empty}", "holds no image"),
        ("convert {study} {out}", "choose a series"),
        ("convert {study} {out}.doc --series 1", "must end in"),
        ("convert {study} {out} --series 1 --frame 1", "only frame 0"),
        ("convert {study} {out} --frame last", "neither a number"),
    ],
)
def test_bad_input_is_one_line_and_status_two(study, tmp_path, capsys, words, cause):
    (tmp_path / "empty").mkdir()
    places = {"study": study, "out": tmp_path / "a.nii", "empty": tmp_path / "empty"}
    assert main([word.format(**places) for word in words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not places["out"].exists()
