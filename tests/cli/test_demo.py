import re

import numpy as np
import pytest
from PIL import Image

from regviewer.cli import demo
from regviewer.cli.main import main
from regviewer.images import phantom
from tests import outside


@pytest.fixture(autouse=True)
def small_phantom(monkeypatch, tmp_path):
    monkeypatch.setattr(phantom, "DEFAULT_SIZE", 96)
    monkeypatch.chdir(tmp_path)


def test_with_no_display_it_registers_and_prints_the_true_error(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(demo, "has_display", lambda: False)
    assert main(["demo"]) == 0
    before, after = map(float, re.findall(r"mean +([\d.]+) mm", capsys.readouterr().out))
    folder = tmp_path / "regviewer-demo"
    field = outside.itk_transform(folder / "result/field.nii.gz")
    assert after == pytest.approx(
        phantom.true_errors(lambda x: outside.itk_points(field, x)).mean(), abs=0.05
    )
    assert np.asarray(Image.open(folder / "before-and-after.png")).std() > 20
    assert before > 10 and after < 2


def test_with_a_display_the_window_registers_the_same_series_each_time(monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr(phantom, "DEFAULT_SIZE", 24)
    monkeypatch.setattr(demo, "has_display", lambda: True)
    monkeypatch.setattr("regviewer.gui.app.main", lambda *arguments: calls.append(arguments) or 0)
    assert main(["demo", "-o", str(tmp_path)]) == main(["demo", "-o", str(tmp_path)]) == 0
    assert calls == [([tmp_path / "ct", tmp_path / "mr"], "deformable")] * 2


def test_a_patients_series_in_its_place_is_left_alone(tmp_path, capsys):
    outside.as_series(outside.textured(outside.oblique_grid()), tmp_path / "ct")
    assert main(["demo", "-o", str(tmp_path)]) == 2
    assert "other images than the phantom" in capsys.readouterr().err
