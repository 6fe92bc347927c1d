"""NIfTI and Analyze as nibabel writes them, and ours as nibabel reads it."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import regviewer as rv
from regviewer.files.dispatch import load_frames
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from tests.files.synthetic import RAS_TO_LPS, assert_holds, from_itk, ramp

VOLUME = ramp()
OBLIQUE = nibabel.affines.from_matvec(
    Rotation.from_rotvec([0.3, -1, 2]).as_matrix() * (0.7, 1.1, -3), (9, -40, 77)
)


def saved(image, path):
    image.to_filename(path)
    return path


def notes_of(image):
    return " ".join(image.info.notes)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.Nifti1Image, "a.nii"),
        (nibabel.Nifti2Image, "a.nii.gz"),
        (nibabel.Nifti1Pair, "a.hdr"),
        (nibabel.Nifti2Pair, "a.img.gz"),
    ],
)
def test_every_version_and_byte_order_is_read(tmp_path, kind, name, order):
    header = kind.header_class(endianness=order)
    image = rv.load(saved(kind(VOLUME, OBLIQUE, header), tmp_path / name))
    assert_holds(image, VOLUME, RAS_TO_LPS @ OBLIQUE)
    assert image.info.oriented
    assert not image.info.notes


def test_a_qform_alone_places_the_image(tmp_path):
    file = nibabel.Nifti1Image(VOLUME, None)
    file.set_qform(OBLIQUE, 1)
    assert_holds(rv.load(saved(file, tmp_path / "a.nii")), VOLUME, RAS_TO_LPS @ OBLIQUE)


def test_the_sform_wins_and_a_mirrored_qform_is_warned_of(tmp_path):
    file = nibabel.Nifti1Image(VOLUME, OBLIQUE)
    file.set_qform(np.diag([-1, 1, 1, 1]) @ OBLIQUE, 1)
    image = rv.load(saved(file, tmp_path / "a.nii"))
    assert_holds(image, VOLUME, RAS_TO_LPS @ OBLIQUE)
    assert "mirror image" in notes_of(image)


def test_no_orientation_is_claimed_where_neither_form_is_set(tmp_path):
    file = nibabel.Nifti1Image(VOLUME, None)
    file.header.set_zooms((1, 2, 3))
    image = rv.load(saved(file, tmp_path / "a.nii"))
    assert not image.info.oriented
    assert_holds(image, *from_itk(sitk.ReadImage(tmp_path / "a.nii")))


def test_shear_is_kept_on_the_way_in_and_out(tmp_path):
    sheared = OBLIQUE @ [[1, 0, 0, 0], [0, 1, 0.4, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    image = rv.load(saved(nibabel.Nifti1Image(VOLUME, sheared), tmp_path / "a.nii"))
    assert_holds(image, VOLUME, RAS_TO_LPS @ sheared)
    rv.save(image, tmp_path / "b.nii")
    written = nibabel.load(tmp_path / "b.nii")
    np.testing.assert_allclose(written.affine, sheared, atol=1e-5)
    assert written.header["qform_code"] == 0


@pytest.mark.parametrize(("unit", "scale"), [("meter", 1000), ("micron", 0.001)])
def test_other_units_become_millimetres(tmp_path, unit, scale):
    file = nibabel.Nifti1Image(VOLUME, np.diag([1 / scale] * 3 + [1]) @ OBLIQUE)
    file.header.set_xyzt_units(unit, "sec")
    image = rv.load(saved(file, tmp_path / "a.nii"))
    assert_holds(image, VOLUME, RAS_TO_LPS @ OBLIQUE)
    assert "converted to millimetres" in notes_of(image)


def test_a_trailing_axis_of_one_is_no_time_series(tmp_path):
    (image,) = load_frames(saved(nibabel.Nifti1Image(VOLUME[..., None], OBLIQUE), tmp_path / "a.nii"))
    assert_holds(image, VOLUME, RAS_TO_LPS @ OBLIQUE)


def test_nan_and_infinity_are_kept_and_counted(tmp_path):
    volume = VOLUME.astype(np.float32)
    volume[0, 0, :3] = np.nan, np.inf, -np.inf
    image = rv.load(saved(nibabel.Nifti1Image(volume, OBLIQUE), tmp_path / "a.nii"))
    assert_holds(image, volume, RAS_TO_LPS @ OBLIQUE)
    assert "3 of its voxels are NaN or infinite" in notes_of(image)


def test_scaled_integers_become_their_values(tmp_path):
    path = saved(nibabel.Nifti1Image(VOLUME / 7 - 3, OBLIQUE, dtype=np.int16), tmp_path / "a.nii")
    assert_holds(rv.load(path), nibabel.load(path).get_fdata(), RAS_TO_LPS @ OBLIQUE, atol=1e-5)


def test_analyze_lies_where_itk_puts_it_and_has_no_orientation(tmp_path):
    path = saved(nibabel.AnalyzeImage(VOLUME, np.diag([-1, 2, 3, 1])), tmp_path / "a.hdr")
    assert_holds(rv.load(path), *from_itk(sitk.ReadImage(path)))
    assert not rv.load(tmp_path).info.oriented
    (tmp_path / "a.img").unlink()
    with pytest.raises(rv.RegViewerError, match=r"other half, a\.img, is missing"):
        rv.load(path)


def test_a_real_analyze_pair_with_a_gzipped_body(data):
    path = data / "rat/rat_fse_erly.hdr"
    assert_holds(rv.load(path), *from_itk(sitk.ReadImage(path)))


def test_a_side_too_long_for_version_one_is_written_as_version_two(tmp_path):
    volume = ramp((2, 1, 40_000), np.int32)
    rv.save(Image(volume, Grid.axial(volume.shape)), tmp_path / "a.nii.gz")
    written = nibabel.load(tmp_path / "a.nii.gz")
    assert isinstance(written, nibabel.Nifti2Image)
    np.testing.assert_array_equal(written.dataobj, volume.T)


def test_a_flipped_bit_in_a_gzip_is_found(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(40, 40, 40), dtype=np.uint8)
    path = saved(nibabel.Nifti1Image(noise, OBLIQUE), tmp_path / "a.nii.gz")
    packed = bytearray(path.read_bytes())
    packed[40_000] ^= 1
    path.write_bytes(packed)
    with pytest.raises(rv.RegViewerError, match=r"a\.nii\.gz: damaged"):
        rv.load(path)


def test_the_time_between_frames_is_kept(tmp_path):
    series = nibabel.Nifti1Image(np.zeros((4, 5, 6, 3), np.int16), np.eye(4))
    series.header.set_zooms((1, 1, 1, 2500))
    series.header.set_xyzt_units("mm", "msec")
    nibabel.save(series, tmp_path / "bold.nii")
    rv.save([rv.resample(frame) for frame in load_frames(tmp_path / "bold.nii")], tmp_path / "copy.nii")
    header = nibabel.load(tmp_path / "copy.nii").header
    assert header.get_zooms()[3] == 2.5 and header.get_xyzt_units() == ("mm", "sec")
