import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import regviewer as rv
from regviewer.files.transforms import load_transform
from regviewer.transforms.linear import Linear
from tests import outside
from tests.outside import POINTS, TURN, itk_image, itk_points, itk_resampled, itk_transform

TRANSFORMS = {
    "rigid": TURN,
    "affine": Linear(TURN.matrix @ Linear.about(outside.CENTRE, np.diag([1.1, 0.9, 1.05])).matrix),
    "deformable": outside.warp(),
}


@pytest.fixture(scope="module", params=[False, True], ids=["ascending", "descending"])
def pair(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    fixed = outside.textured(outside.oblique_grid(mirrored=request.param))
    return outside.as_series(fixed, folder / "ct"), outside.as_series(
        outside.opposite_pair()[1], folder / "mr"
    )


@pytest.fixture(params=TRANSFORMS)
def written(request, pair, tmp_path):
    transform, path = TRANSFORMS[request.param], tmp_path / "registration.dcm"
    rv.save(transform, path, fixed=pair[0], moving=pair[1])
    return transform, path


def test_dciodvfy_finds_no_error(written):
    assert outside.dicom_errors(written[1]) == []


def plastimatch_object(transform_file, pair, folder):
    frames = "--fixed-rcs", pair[0].info.path, "--moving-rcs", pair[1].info.path
    outside.tool("plastimatch", "xf-convert", "--input", transform_file, "--output-dicom", folder, *frames)
    return pydicom.dcmread(next(folder.glob("*.dcm")))


@pytest.mark.parametrize("kind", ["rigid", "affine"])
def test_plastimatch_writes_the_same_matrix_for_the_moving_frame(kind, pair, tmp_path):
    def matrix(dataset):
        frame = pair[1].info.frame_of_reference
        (entry,) = (each for each in dataset.RegistrationSequence if each.FrameOfReferenceUID == frame)
        return list(
            entry.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrix
        )

    rv.save(TRANSFORMS[kind], tmp_path / "ours.tfm")
    rv.save(TRANSFORMS[kind], tmp_path / "ours.dcm", fixed=pair[0], moving=pair[1])
    theirs = plastimatch_object(tmp_path / "ours.tfm", pair, tmp_path / "theirs")
    assert np.allclose(matrix(pydicom.dcmread(tmp_path / "ours.dcm")), matrix(theirs), atol=1e-4)


def unpack(path, moving, folder):
    """The object as an ITK file, by PS3.3 C.20 and none of our code: plastimatch 1.9 reads no such object."""
    dataset = pydicom.dcmread(path)
    if "RegistrationSequence" in dataset:
        (entry,) = (e for e in dataset.RegistrationSequence if e.FrameOfReferenceUID == moving)
        stored = entry.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrix
        matrix = np.linalg.inv(np.reshape(stored, (4, 4)))
        affine = sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
        sitk.WriteTransform(affine, folder / "unpacked.tfm")
        return folder / "unpacked.tfm"
    grid = dataset.DeformableRegistrationSequence[0].DeformableRegistrationGridSequence[0]
    vectors = np.frombuffer(grid.VectorGridData, "<f4").reshape(*grid.GridDimensions[::-1], 3)
    row, column = np.reshape(grid.ImageOrientationPatient, (2, 3))
    field = sitk.GetImageFromArray(vectors, isVector=True)
    field.SetOrigin(list(grid.ImagePositionPatient))
    field.SetSpacing(list(grid.GridResolution))
    field.SetDirection(np.column_stack([row, column, np.cross(row, column)]).ravel().tolist())
    sitk.WriteImage(field, folder / "unpacked.mha")
    return folder / "unpacked.mha"


def test_plastimatch_applies_its_numbers_and_gets_our_image(written, pair, tmp_path):
    (transform, path), (fixed, moving) = written, pair
    rv.save(moving.with_voxels(moving.voxels.astype(np.float32)), tmp_path / "moving.mha")
    rv.save(rv.resample(moving, transform, fixed), ours := tmp_path / "ours.mha")
    outside.tool(
        *("plastimatch", "warp", "--xf", unpack(path, moving.info.frame_of_reference, tmp_path)),
        *("--input", tmp_path / "moving.mha", "--fixed", ours, "--output-img", tmp_path / "theirs.mha"),
    )
    ours, theirs = itk_image(ours), itk_image(tmp_path / "theirs.mha")
    assert np.abs(itk_resampled(theirs, ours) - itk_resampled(ours, ours)).max() < 0.5


def test_the_images_decide_the_direction_in_which_it_is_read(written, pair):
    (transform, path), (fixed, moving) = written, pair
    moved = transform.map(POINTS)
    for given in {}, {"moving": moving}, {"fixed": fixed, "moving": moving}:
        assert np.allclose(load_transform(path, **given).map(POINTS), moved, atol=0.05)
    for given in {"moving": fixed}, {"fixed": moving, "moving": fixed}:
        assert np.allclose(load_transform(path, **given).map(moved), POINTS, atol=0.05)


@pytest.mark.parametrize("kind", ["rigid", "deformable"])
def test_two_series_in_one_frame_are_told_apart(kind, pair, tmp_path):
    fixed = pair[0]
    outside.write_series(rv.resample(pair[1], onto=fixed), tmp_path / "second", fixed)
    moving, transform = rv.load(tmp_path / "second"), TRANSFORMS[kind]
    rv.save(transform, path := tmp_path / "registration.dcm", fixed=fixed, moving=moving)
    moved = transform.map(POINTS)
    assert np.allclose(load_transform(path, fixed=fixed, moving=moving).map(POINTS), moved, atol=0.05)
    assert np.allclose(load_transform(path, fixed=moving, moving=fixed).map(moved), POINTS, atol=0.05)


def test_it_is_refused_for_other_images(pair, tmp_path):
    rv.save(TURN, path := tmp_path / "registration.dcm", fixed=pair[0], moving=pair[1])
    other = outside.as_series(outside.textured(pair[0].grid, seed=5), tmp_path / "other")
    with pytest.raises(rv.RegViewerError, match="made for other images"):
        load_transform(path, fixed=pair[0], moving=other)


def test_it_cannot_be_written_for_images_that_are_not_dicom(tmp_path):
    fixed, moving = outside.opposite_pair()
    with pytest.raises(rv.RegViewerError, match="frames of reference"):
        rv.save(TURN, tmp_path / "registration.dcm", fixed=fixed, moving=moving)
    assert not list(tmp_path.iterdir())


def test_the_matrices_round_a_deformation_act_as_the_standard_says(pair, tmp_path):
    rv.save(warp := outside.warp(), path := tmp_path / "registration.dcm", fixed=pair[0], moving=pair[1])
    dataset, post = pydicom.dcmread(path), TRANSFORMS["affine"]
    entry = dataset.DeformableRegistrationSequence[0]
    for name, step in ("Pre", TURN), ("Post", post):
        stored = entry[f"{name}DeformationMatrixRegistrationSequence"][0]
        stored.FrameOfReferenceTransformationMatrix = step.matrix.round(9).ravel().tolist()
    dataset.save_as(path)
    expected = post.map(TURN.map(POINTS) + warp.map(POINTS) - POINTS)
    assert np.allclose(load_transform(path).map(POINTS), expected, atol=0.06)


@pytest.mark.parametrize(("name", "made_from"), [("sro.dcm", "input.tfm"), ("dro.dcm", "input-field.mha")])
def test_plastimatchs_objects_are_read_in_the_right_direction(name, made_from, data):
    folder = data / "dicom-objects/reg-plastimatch"
    fixed, moving = (rv.load(data / "dicom" / series) for series in ("sts002-ct-rtstruct", "ct-with-seg"))
    points = load_transform(folder / "input-field.mha").domain.points()[::7]
    expected = itk_points(itk_transform(folder / made_from), points)
    assert np.abs(expected - points).max() > 1
    for given in {}, {"fixed": fixed, "moving": moving}:
        assert np.allclose(load_transform(folder / name, **given).map(points), expected, atol=0.01)


def test_a_real_objects_matrix_leads_from_moving_to_fixed(data):
    dataset = pydicom.dcmread(path := data / "dicom-objects/reg-varian-patient-verification.dcm")
    (entry,) = (
        e for e in dataset.RegistrationSequence if e.FrameOfReferenceUID != dataset.FrameOfReferenceUID
    )
    stored = entry.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrix
    assert not np.allclose(np.reshape(stored, (4, 4)), np.eye(4))
    assert np.allclose(load_transform(path).matrix @ np.reshape(stored, (4, 4)), np.eye(4))
