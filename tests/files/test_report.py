import shutil
import subprocess
import threading
from dataclasses import replace

import numpy as np
import pytest

from regviewer.errors import Cancelled, RegViewerError
from regviewer.files.report.content import Report, StepTaken
from regviewer.files.report.writer import write_report
from regviewer.images.image import Image, ImageInfo
from regviewer.images.phantom import head_labels, head_phantom
from regviewer.quality.acceptance import Tolerances
from regviewer.quality.numbers import Case
from regviewer.registration.landmarks import LandmarkPair
from regviewer.registration.presets import load_preset, plan_as_table
from regviewer.registration.progress import CurvePoint
from regviewer.transforms.linear import Linear

MARKUP = '<b>Doe</b> &amp; <img src="x"/><font'


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    info = ImageInfo(
        tmp_path_factory.mktemp("scans") / "roe-head.nii",
        patient_name=MARKUP,
        patient_id="ID4711",
        study_date="2021-02-03",
        series_uid="1.2.840.99",
    )
    ct, mr = (replace(head_phantom(modality, 40), info=info) for modality in ("CT", "MR"))
    pairs = (LandmarkPair("<i>nasion", (0, 0, 0), (0, 0, 0)),)
    return Case(ct, mr, Linear.shift([6, 8, 0]), pairs, head_labels(40), head_labels(40))


@pytest.fixture
def read(tmp_path):
    """Writes a report, and returns its words."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs poppler's pdftotext")

    def read(report):
        write_report(report, tmp_path / "r.pdf")
        text = subprocess.run(
            ["pdftotext", "-layout", tmp_path / "r.pdf", "-"], capture_output=True, check=True
        )
        return " ".join(text.stdout.decode().split())

    return read


def test_a_report_holds_everything_and_markup_stays_text(case, read):
    curve = [CurvePoint(0, level, cost) for level, cost in [(0, 3.0), (0, 2.5), (1, 1.0), (2, np.nan)]]
    step = StepTaken("Rigid <u>", plan_as_table(load_preset("rigid")), curve, 1.5, "0.0.7")
    text = read(
        Report(case, [step], Tolerances(tre_max_mm=12), "Müller Иванов ก", "Rejected", "<para>one\ntwo")
    )
    for words in [
        *(
            MARKUP,
            "ID4711",
            "2021-02-03",
            "<i>nasion",
            "white matter",
            "Müller Иванов [U+0E01]",
            "<para>one two",
        ),
        *("Verdict: Rejected", "1. Rigid <u> (1.5 s, RegViewer 0.0.7)", "model = rigid", "3 → 2.5", "numpy"),
        *("Mean TRE, mm 0 10.0", "2 ✗ outside", "12 ✓ within", "SSIM"),
        *("Before and after", "Checkerboard", "Worst spots", "1. About", "probably"),
    ]:
        assert words in text
    assert text.count("not a certified medical device") == 1


def test_an_anonymous_report_names_the_patient_nowhere(case, read, tmp_path):
    blank = replace(
        case, moving=case.moving.with_voxels(0 * case.moving.voxels)
    )  # its warning names the file
    steps = [StepTaken("Imported roe-head.tfm", {"file": "/scans/Smith/a.tfm"})]
    text = read(Report(blank, steps, comment="Mr DOE (id4711) does well", anonymous=True))
    assert "Mr [withheld] ([withheld]) does well" in text and "is blank" in text
    for words in "Doe", "4711", "2021-02-03", "1.2.840.99", "roe-head", "scans", "Smith":
        assert words not in text
    assert b"ID4711" not in (tmp_path / "r.pdf").read_bytes()


def test_a_failed_alignment_of_two_patients_slices_and_endless_text_still_gets_a_report(case, read):
    fixed, moving = (
        Image(each.voxels[20:21], each.grid.subgrid((1, *each.grid.shape[1:])), info)
        for each, info in [
            (case.fixed, ImageInfo(patient_id="1", patient_name="山田\0\udc80" + "x" * 9000)),
            (case.moving, ImageInfo(patient_id="2")),
        ]
    )
    text = read(Report(Case(fixed, moving, Linear.shift([900, 0, 0])), comment="word " * 4000))
    for words in "do not overlap", "different patient IDs", "unknown everywhere", "TRE was not measured":
        assert words in text
    assert text.count("word") == 4000


def test_a_stopped_or_misnamed_report_leaves_the_old_file(case, tmp_path):
    cancel = threading.Event()
    for name in "r.pdf", "scan.nii":
        (tmp_path / name).write_text("old")
    with pytest.raises(Cancelled):
        write_report(Report(case), tmp_path / "r.pdf", on_progress=lambda _: cancel.set(), cancel=cancel)
    with pytest.raises(RegViewerError, match=r"must end in \.pdf"):
        write_report(Report(case), tmp_path / "scan.nii")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]
