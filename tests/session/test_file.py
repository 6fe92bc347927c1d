import json
import pkgutil
import shutil
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regviewer as rv
from regviewer import transforms
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo, Label
from regviewer.registration.landmarks import LandmarkPair
from regviewer.registration.progress import CurvePoint
from regviewer.session.file import read_session, save_session
from regviewer.session.state import Review, Session
from regviewer.session.values import KINDS
from regviewer.transforms.base import Transform
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import BSpline, Field, GridDisplacement
from regviewer.transforms.linear import Linear
from regviewer.transforms.nurbs import Nurbs
from regviewer.transforms.refined_spline import RefinedSpline
from regviewer.transforms.thin_plate import ThinPlate

KEPT = Path(__file__).parent / "version-1"  # written by the first release, and never to be remade
GRID = Grid.axial((3, 4, 5), (6.0, 5.0, 4.0), (-8, -7, -6))
VOXELS = np.arange(60, dtype=np.int16).reshape(GRID.shape)


def full_session(fixed):
    """Something of everything. Step n shifts by n mm to the left."""

    def vectors(mm):
        return np.broadcast_to([mm, 0.0, 0.0], (*GRID.shape, 3)).copy()

    corners = GRID.corners
    ways = [
        Linear.shift([1, 0, 0]),
        Field(GRID, vectors(2)),
        chain(BSpline(GRID, vectors(2)), Linear.shift([1, 0, 0])),
        BSpline(GRID, vectors(-4)).inverse(),
        Nurbs(GRID, vectors(5), 1.0 + VOXELS),
        RefinedSpline(GRID, vectors(6), corners, np.ones(8)),
        ThinPlate.through(corners, corners + np.array([7, 0, 0])),
    ]
    session = Session(fixed, Image(VOXELS[::-1], GRID, ImageInfo(modality="MR", patient_name="Phantom^Ünï")))
    for number, way in enumerate(ways, 1):
        curve = (CurvePoint(0, 0, 0.5), CurvePoint(0, 1, 0.25, 0.1))
        session = session.aligned(way, f"Step {number}", curve=curve, warnings=("Odd.",), figures={"a": None})
    return replace(
        session.at(5),
        landmarks=(LandmarkPair("=tip", (1, 2, 3), None, check_only=True),),
        fixed_mask=Image(VOXELS > 30, GRID),
        moving_labels=Image(VOXELS % 2, GRID, ImageInfo(labels={1: Label("Liver", (200, 90, 0))})),
        review=Review("Reviewer", "accepted", "Two\nlines"),
        tolerances={"mean_tre_mm": 1.5},
    )


def assert_whole(session):
    assert [step.transform.map([1, 1, 1])[0] - 1 for step in session.steps] == pytest.approx(
        range(1, 8), abs=1e-3
    )
    assert session.position == 5 and session.transform.domain is session.fixed.grid
    step = session.steps[0]
    assert (step.label, step.warnings, step.curve[1]) == ("Step 1", ("Odd.",), (0, 1, 0.25, 0.1))
    assert session.landmarks == (LandmarkPair("=tip", (1, 2, 3), None, check_only=True),)
    assert session.review == Review("Reviewer", "accepted", "Two\nlines")
    assert session.tolerances == {"mean_tre_mm": 1.5}
    assert np.array_equal(session.fixed.voxels, VOXELS) and np.array_equal(
        session.moving.voxels, VOXELS[::-1]
    )
    assert session.moving.info.patient_name == "Phantom^Ünï" and session.moving.grid.matches(GRID)
    assert session.fixed_mask.voxels.sum() == 29 and session.moving_mask is None
    assert session.moving_labels.info.labels == {1: Label("Liver", (200, 90, 0))}


@pytest.fixture
def path(tmp_path):
    rv.save(Image(VOXELS, GRID), tmp_path / "study" / "fixed.nii")
    path = tmp_path / "study" / "work.rvsession"
    save_session(full_session(rv.load(path.with_name("fixed.nii"))), path)
    return path


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    record = json.loads(entries["session.json"])
    change(record)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (entries | {"session.json": json.dumps(record)}).items():
            archive.writestr(name, content)


def test_everything_comes_back(path):
    session, changed = read_session(path).load()
    assert_whole(session)
    assert not changed


def test_a_file_of_version_1_still_opens():
    assert_whole(read_session(KEPT / "work.rvsession").load()[0])


def test_every_kind_of_transform_can_be_saved():
    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    for module in pkgutil.iter_modules(transforms.__path__, "regviewer.transforms."):
        import_module(module.name)
    ours = {each for each in kinds(Transform) if each.__module__.startswith("regviewer.")}
    assert ours - {Transform, GridDisplacement} == set(KINDS.values())


@pytest.mark.parametrize("what", ["study", "study/work.rvsession"])
def test_the_images_are_found_after_a_move_with_them_or_without(path, tmp_path, what):
    moved = Path(shutil.move(tmp_path / what, tmp_path / "moved"))
    assert_whole(read_session(moved / path.name if moved.is_dir() else moved).load()[0])


@pytest.mark.parametrize(
    "other", [Image(VOXELS + (VOXELS == 7), GRID), Image(VOXELS, Grid.axial(GRID.shape, (6.0, 5.0, -4.0)))]
)
def test_one_changed_voxel_or_a_changed_geometry_is_noticed(path, other):
    rv.save(other, path.with_name("fixed.nii"))
    session, changed = read_session(path).load()
    assert changed == ["fixed"] and not session.review.verdict


def test_a_newer_version_is_refused(path):
    rewrite(path, lambda record: record.update(version=2))
    with pytest.raises(rv.RegViewerError, match=r"work\.rvsession.*newer RegViewer"):
        read_session(path)


def test_an_input_is_never_overwritten(path):
    with pytest.raises(rv.RegViewerError):
        save_session(read_session(path).load()[0], path.with_name("fixed.nii"))


@pytest.mark.parametrize(
    "key", ["version", "references", "images", "steps", "position", "landmarks", "review"]
)
def test_a_damaged_record_is_refused_in_one_line(path, key):
    rewrite(path, lambda record: record.update({key: None}))
    with pytest.raises(rv.RegViewerError, match=r"work\.rvsession: damaged"):
        read_session(path)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_a_cut_or_corrupted_file_is_refused_or_else_reads_whole(tmp_path_factory, place, cut):
    folder = Path(shutil.copytree(KEPT, tmp_path_factory.mktemp("damaged") / "study"))
    content = bytearray((folder / "work.rvsession").read_bytes())
    content[int(place * len(content))] ^= 0xFF
    (folder / "work.rvsession").write_bytes(content[: int(place * len(content))] if cut else content)
    try:
        assert_whole(read_session(folder / "work.rvsession").load()[0])
    except rv.RegViewerError as error:
        assert "work.rvsession" in str(error)
