"""Preset files and `--set`: what is read, what is written, and what a mistake is told."""

from pathlib import Path

import pytest

from regviewer.errors import RegViewerError
from regviewer.files.presets import save_preset
from regviewer.registration.plan import ROLES, Plan, Stage
from regviewer.registration.presets import load_preset, preset_names
from regviewer.settings import settings_of

SAMPLE = Path(__file__).parent / "presets" / "version-1.toml"
TEXT = SAMPLE.read_text("utf-8")


def test_a_preset_of_version_1_is_read():
    plan = load_preset(SAMPLE)
    rigid, spline = plan.stages
    assert (plan.description, plan.start) == ("Rigid, then a coarse spline; für Köpfe", "headers")
    assert (rigid.model.name, rigid.measure.name, rigid.samples) == ("rigid", "nmi", 20_000)
    assert (rigid.optimizer.name, rigid.optimizer.population, rigid.optimizer.evaluations) == (
        "qpso",
        20,
        600,
    )
    assert (spline.model.spacing_mm, spline.model.search, spline.measure.alpha) == (40, False, 1.5)
    assert (spline.interpolation, spline.finest_mm, spline.optimizer) == ("cubic", 2.5, None)


@pytest.mark.parametrize("preset", [SAMPLE, *preset_names()], ids=lambda preset: Path(preset).stem)
def test_a_saved_preset_is_the_same_plan(preset, tmp_path):
    plan = load_preset(preset)
    plan.check()
    save_preset(plan, tmp_path / "own.toml")
    assert load_preset(tmp_path / "own.toml") == plan


@pytest.mark.parametrize("role", ROLES)
def test_every_method_is_explained_and_survives_saving(role, tmp_path):
    for method in ROLES[role]:
        assert method.summary().endswith(".")
        assert all(each.help.endswith(".") for each in settings_of(method).values())
        plan = Plan((Stage(**{"model": ROLES["model"].build("rigid"), role: method()}),))
        save_preset(plan, tmp_path / "own.toml")
        assert load_preset(tmp_path / "own.toml") == plan


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_preset_from_another_editor_reads_alike(encoding, tmp_path):
    text = TEXT.replace('"nmi"', '" NMI"').replace("finest_mm", "Finest-mm").replace("\n", "\r\n")
    (tmp_path / "own.TOML").write_bytes(text.encode(encoding))
    assert load_preset(tmp_path / "own.TOML") == load_preset(SAMPLE)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("version = 1", "version = 2", "version is 2, and this RegViewer reads presets of version 1"),
        ("start =", "begin =", "unknown key 'begin'; the keys here are: version, description, start"),
        ('"headers"', '"header"', "start must be one of search, headers, .* not 'header'"),
        (
            "measure =",
            "metric =",
            "stage 1: unknown key 'metric'; the keys here are: model, measure, optimizer",
        ),
        ('"nmi"', '"mmi"', "stage 1: unknown measure 'mmi'; choose from ssd, cc"),
        ('model = "rigid"', "", "stage 1: the model needs a name: one of translation, rigid"),
        ("population = 20", "population = 1", "optimizer.population must be a whole number from 2 to 10000"),
        ("samples = 20000", "samples = 1\nSamples = 2", "samples is given twice"),
        ("alpha = 1.5", "alpha = nan", "stage 2: measure.alpha must be a number from 1 to 2"),
        ("alpha = 1.5", "order = 1.5", "unknown setting 'measure.order'; .* measure.bins, measure.alpha"),
        ("search = false", "search = 2", "model.search must be true or false"),
        ("alpha = 1.5", "alpha = 1,5", "not valid TOML: .*line 23"),
        ("1.5", "[" * 5000, "not valid TOML"),
        (TEXT, "", "stages must be a list"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_a_preset_names_the_key_and_what_is_allowed(right, wrong, complaint, tmp_path):
    (tmp_path / "own.toml").write_text(TEXT.replace(right, wrong), "utf-8")
    with pytest.raises(RegViewerError, match=f"own.toml: .*{complaint}"):
        load_preset(tmp_path / "own.toml")


def test_set_changes_the_plan_its_last_stage_and_that_stages_methods():
    before = load_preset(SAMPLE)
    after = before.with_settings({"start": "Search", "finest-mm": "4", " Measure.Alpha": "2"})
    assert (after.start, after.stages[1].finest_mm, after.stages[1].measure.alpha) == ("search", 4, 2)
    assert after.stages[0] == before.stages[0]


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("alpha", "2", "unknown setting 'alpha'; the settings are: start, .*levels, .*measure.alpha"),
        ("measure.alpha", "3", "measure.alpha must be a number from 1 to 2, not '3'"),
        ("levels", "2.5", "levels must be a whole number from 0 to 16"),
        ("interpolation", "sinc", "interpolation must be one of nearest, linear, cubic, partial-volume"),
        ("optimizer.step", "1", "optimizer.step: this plan chooses its optimizer by itself; name one"),
    ],
)
def test_a_mistake_in_set_names_the_key_and_what_is_allowed(key, value, complaint):
    with pytest.raises(RegViewerError, match=complaint):
        load_preset(SAMPLE).with_settings({key: value})
