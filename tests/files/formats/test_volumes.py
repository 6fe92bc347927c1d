"""Volumes to and from SimpleITK, nibabel and pynrrd, compared in world space."""

import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from nibabel.externals.netcdf import netcdf_file
from scipy.spatial.transform import Rotation

import regviewer as rv
from regviewer.files.dispatch import load_frames
from regviewer.images.grid import Grid
from regviewer.images.image import Image, ImageInfo, Label
from tests.files.synthetic import RAS_TO_LPS, assert_holds, from_itk, ramp

VOLUME = ramp()
WRITTEN = [".nii", ".nii.gz", ".nrrd", ".mha"]
TYPES = st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
SEEDS = st.integers(0, 2**32 - 1)
quick = settings(max_examples=50, deadline=None, derandomize=True, database=None)


def random_matrix(seed):
    """Of either handedness; every third one along the axes, where half turns make quaternions hard."""
    random = np.random.default_rng(seed)
    turn = Rotation.random(random_state=random).as_matrix() if seed % 3 else random.permutation(np.eye(3))
    steps = turn * random.uniform(0.2, 4, 3) * random.choice([-1, 1], 3)
    return nibabel.affines.from_matvec(steps, random.uniform(-200, 200, 3))


def itk_image(array, matrix):
    image = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
    steps = matrix[:3, 2::-1]
    image.SetSpacing(np.linalg.norm(steps, axis=0).tolist())
    image.SetDirection((steps / image.GetSpacing()).ravel().tolist())
    image.SetOrigin(matrix[:3, 3].tolist())
    return image


MATRIX = random_matrix(1)
IMAGE = Image(VOLUME, Grid(VOLUME.shape, MATRIX))


@quick
@given(SEEDS, TYPES, st.sampled_from([*WRITTEN, ".nhdr", ".mhd", ".hdr"]), st.booleans())
def test_what_simpleitk_writes_is_read(seed, dtype, ending, compressed):
    volume, matrix = ramp(dtype=dtype), random_matrix(seed)
    with tempfile.TemporaryDirectory() as folder:
        sitk.WriteImage(itk_image(volume, matrix), Path(folder, "a" + ending), compressed)
        image = rv.load(folder)
    assert_holds(image, volume, matrix, 1e-3)
    assert (image.voxels.dtype, image.info.oriented, image.info.notes) == (dtype, True, ())


@quick
@given(SEEDS, TYPES, st.sampled_from(WRITTEN))
def test_simpleitk_reads_what_is_written(seed, dtype, ending):
    image = Image(ramp(dtype=dtype), Grid(VOLUME.shape, random_matrix(seed)))
    with tempfile.TemporaryDirectory() as folder:
        rv.save(image, Path(folder, "a" + ending))
        volume, matrix = from_itk(sitk.ReadImage(Path(folder, "a" + ending)))
        if ending == ".nii":
            qform = nibabel.load(Path(folder, "a.nii")).get_qform()
            assert_holds(image, volume.T, RAS_TO_LPS @ qform, 0.02)
    assert_holds(image, volume, matrix, 1e-3)
    assert volume.dtype == dtype


@pytest.mark.parametrize("ending", WRITTEN)
def test_colour_goes_both_ways(tmp_path, ending):
    colours = ramp((3, 4, 5, 3), np.uint8)
    rv.save(Image(colours, Grid(colours.shape[:3], MATRIX)), tmp_path / f"ours{ending}")
    theirs = sitk.ReadImage(tmp_path / f"ours{ending}")
    assert_holds(rv.load(tmp_path / f"ours{ending}"), colours, MATRIX)
    np.testing.assert_array_equal(from_itk(theirs)[0], colours)
    sitk.WriteImage(theirs, tmp_path / f"theirs{ending}")
    assert_holds(rv.load(tmp_path / f"theirs{ending}"), colours, MATRIX)


@pytest.mark.parametrize("ending", WRITTEN)
def test_a_time_series_goes_both_ways(tmp_path, ending):
    volumes = [VOLUME + 1000 * time for time in range(4)]
    sitk.WriteImage(
        sitk.JoinSeries([itk_image(one, MATRIX) for one in volumes]), tmp_path / f"theirs{ending}"
    )
    frames = load_frames(tmp_path / f"theirs{ending}")
    rv.save(frames, tmp_path / f"ours{ending}")
    for frame, again, volume in zip(frames, load_frames(tmp_path / f"ours{ending}"), volumes, strict=True):
        assert_holds(frame, volume, MATRIX)
        assert_holds(again, volume, MATRIX)
    array = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"ours{ending}"))
    np.testing.assert_array_equal(array if len(array) == 4 else np.moveaxis(array, 3, 0), volumes)


@pytest.mark.parametrize("ending", WRITTEN)
def test_the_parts_of_a_vector_are_frames(tmp_path, ending):
    vectors = ramp((4, 5, 6, 3), np.float32)
    sitk.WriteImage(itk_image(vectors, MATRIX), tmp_path / f"a{ending}")
    assert_holds(rv.load(tmp_path / f"a{ending}", frame=2), vectors[..., 2], MATRIX)


@pytest.mark.parametrize("ending", WRITTEN)
def test_two_axes_stay_two(tmp_path, ending):
    flat = sitk.GetImageFromArray(VOLUME[0])
    flat.SetSpacing((0.5, 2)), flat.SetOrigin((3, -4)), flat.SetDirection((0.6, -0.8, 0.8, 0.6))
    sitk.WriteImage(flat, tmp_path / f"a{ending}")
    image = rv.load(tmp_path / f"a{ending}")
    assert_holds(image, *from_itk(flat))
    rv.save(image, tmp_path / f"b{ending}")
    written = sitk.ReadImage(tmp_path / f"b{ending}")
    assert written.GetDimension() == 2
    assert_holds(image, *from_itk(written))


@pytest.mark.parametrize("ending", WRITTEN)
def test_an_unknown_orientation_stays_unknown(tmp_path, ending):
    rv.save(replace(IMAGE, info=ImageInfo(oriented=False)), tmp_path / f"a{ending}")
    image = rv.load(tmp_path / f"a{ending}")
    assert not image.info.oriented
    assert_holds(image, *from_itk(sitk.ReadImage(tmp_path / f"a{ending}")))
    assert_holds(image, VOLUME, MATRIX)


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
def test_simpleitk_reads_our_shear(tmp_path, ending):
    image = Image(
        VOLUME, Grid(VOLUME.shape, MATRIX @ [[1, 0, 0, 0], [0.7, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    )
    rv.save(image, tmp_path / f"a{ending}")
    assert_holds(image, *from_itk(sitk.ReadImage(tmp_path / f"a{ending}")))


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize(
    ("space", "signs"), [("right-anterior-superior", (-1, -1, 1)), ("LAS", (1, -1, 1)), ("LPS", (1, 1, 1))]
)
def test_nrrd_in_each_space_and_encoding(tmp_path, space, signs, encoding):
    matrix = np.diag([*signs, 1]) @ MATRIX
    header = {"space": space, "space directions": matrix[:3, :3].T, "space origin": matrix[:3, 3]}
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME.astype(">i2"), header | {"encoding": encoding})
    assert_holds(rv.load(tmp_path / "a.nrrd"), VOLUME, MATRIX)


def test_nrrd_with_spacings_alone_has_no_orientation(tmp_path):
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME, {"spacings": [100, 200, 300], "units": ["um"] * 3})
    image = rv.load(tmp_path / "a.nrrd")
    assert_holds(image, VOLUME, np.diag([0.1, 0.2, 0.3, 1]))
    assert not image.info.oriented


def test_nrrd_keeps_the_names_of_labels_as_slicer_does(tmp_path):
    labels = {3: Label("Läsion: left", (255, 0, 51)), 9: Label("Cord")}
    rv.save(replace(IMAGE, info=ImageInfo(labels=labels)), tmp_path / "a.seg.nrrd")
    assert nrrd.read_header(str(tmp_path / "a.seg.nrrd"))["Segment0_Color"] == "1 0 0.2"
    assert rv.load(tmp_path / "a.seg.nrrd").info.labels == labels


@pytest.mark.parametrize("ending", [".mhd", ".nhdr"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_header_saved_on_windows_finds_its_data_in_another_letter_case(tmp_path, ending, encoding):
    header = tmp_path / f"a{ending}"
    sitk.WriteImage(itk_image(VOLUME, MATRIX), header)
    header.write_text(header.read_text(), encoding, newline="\r\n")
    (tmp_path / "a.raw").rename(tmp_path / "A.RAW")
    assert_holds(rv.load(header), VOLUME, MATRIX)


@pytest.mark.parametrize("name", ["../outside.raw", "{folder}/outside.raw"])
def test_a_header_reads_nothing_outside_its_folder(tmp_path, name):
    (tmp_path / "outside.raw").write_bytes(bytes(8))
    (tmp_path / "in").mkdir()
    text = f"NDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\nElementDataFile = {name.format(folder=tmp_path)}\n"
    (tmp_path / "in/a.mhd").write_text(text)
    with pytest.raises(rv.RegViewerError, match="is not beside it"):
        rv.load(tmp_path / "in/a.mhd")


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.mgz", "u1"), ("a.mgh", "i2"), ("a.mgz", "i4"), ("a.mgz", "f4")]
)
def test_mgz_is_placed_about_its_centre(tmp_path, name, dtype):
    volumes = np.stack([VOLUME, VOLUME + 1], axis=3).astype(dtype)
    nibabel.MGHImage(volumes, RAS_TO_LPS @ MATRIX).to_filename(tmp_path / name)
    assert_holds(rv.load(tmp_path / name, frame=1), VOLUME + 1, MATRIX)


def minc_axes():
    """The attributes of each axis, by MINC's rule: world = Σ cosines · (start + step · index)."""
    ras = RAS_TO_LPS @ MATRIX
    steps = np.linalg.norm(ras[:3, :3], axis=0) * (1, -1, 1)
    cosines = ras[:3, :3] / steps
    return {
        name: {"direction_cosines": cosines[:, n], "step": steps[n], "start": cosines[:, n] @ ras[:3, 3]}
        for n, name in enumerate(["yspace", "zspace", "xspace"])
    }


def test_minc_1_has_a_scale_for_each_slice(tmp_path):
    with netcdf_file(tmp_path / "a.mnc", "w") as file:
        for (name, attributes), size in zip(minc_axes().items(), VOLUME.shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "d", ())._attributes.update(attributes, spacing=b"regular__")
        image = file.createVariable("image", "h", tuple(minc_axes()))
        image[:], image.signtype, image.valid_range = VOLUME, b"signed__", np.array([0.0, 1000])
        file.createVariable("image-min", "d", ("yspace",))[:] = 0
        file.createVariable("image-max", "d", ("yspace",))[:] = np.arange(1, 6)
    assert_holds(
        rv.load(tmp_path / "a.mnc"), VOLUME / 1000 * np.arange(1, 6)[:, None, None], MATRIX, rtol=1e-6
    )


def test_minc_2(tmp_path):
    with h5py.File(tmp_path / "a.mnc", "w") as file:
        for (name, attributes), size in zip(minc_axes().items(), VOLUME.shape, strict=True):
            axis = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            axis.attrs.update(attributes, length=size, spacing=np.bytes_("regular__"))
        image = file.create_dataset("minc-2.0/image/0/image", data=VOLUME.astype(np.float32))
        image.attrs["dimorder"] = np.bytes_(",".join(minc_axes()))
        file["minc-2.0/image/0/image-min"], file["minc-2.0/image/0/image-max"] = 0.0, 209.0
    assert_holds(rv.load(tmp_path / "a.mnc"), VOLUME, MATRIX)


def test_raw_voxels_follow_their_layout(tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes(10) + VOLUME.astype(">i2").tobytes())
    image = rv.load(tmp_path / "a.bin", series="raw:7x6x5,int16,big,spacing=0.5x1x2,skip=10")
    assert_holds(image, VOLUME.T, np.diag([0.5, 1, 2, 1]))
    assert not image.info.oriented
    assert_holds(rv.load(image.info.path, image.info.series), VOLUME.T, np.diag([0.5, 1, 2, 1]))


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("7x6x4,int16", "needs 336"),
        ("7x6x5,int17", "not a layout"),
        ("7x6x5,int16,spacing=0x1x1", "not a layout"),
    ],
)
def test_a_raw_layout_that_does_not_fit_is_refused(tmp_path, layout, cause):
    (tmp_path / "a.raw").write_bytes(VOLUME.tobytes())
    with pytest.raises(rv.RegViewerError, match=cause):
        rv.load(tmp_path / "a.raw", series=f"raw:{layout}")


def test_decimal_commas_in_nrrd_are_refused_rather_than_misread(tmp_path):
    sitk.WriteImage(itk_image(VOLUME, MATRIX), tmp_path / "a.nhdr")
    lines = (tmp_path / "a.nhdr").read_text().splitlines()
    (tmp_path / "a.nhdr").write_text(
        "\n".join(line.replace(".", ",") if "origin" in line else line for line in lines)
    )
    with pytest.raises(rv.RegViewerError, match="not 3 numbers"):
        rv.load(tmp_path / "a.nhdr")


def test_a_data_file_opens_by_the_header_beside_it(tmp_path):
    sitk.WriteImage(itk_image(VOLUME, MATRIX), tmp_path / "a.mhd")
    assert_holds(rv.load(tmp_path / "a.raw"), VOLUME, MATRIX)
