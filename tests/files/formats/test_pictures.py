"""PNG, JPEG and TIFF, to and from SimpleITK, Pillow and tifffile."""

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image as Pillow

import regviewer as rv
from regviewer.files.dispatch import load_frames
from regviewer.images.grid import Grid
from regviewer.images.image import Image
from tests.files.synthetic import assert_holds, from_itk, ramp

GREY, COLOUR = ramp((6, 7), np.uint8), ramp((6, 7, 3), np.uint8)
DEEP = ramp((6, 7), np.uint16) * 1500
BOTH = [
    (name, pixels) for name in ("a.png", "a.tif") for pixels in (GREY, DEEP, COLOUR, COLOUR * np.uint16(500))
]
TIFF_ONLY = [("a.tif", pixels) for pixels in (GREY.astype(np.int16) - 9, GREY / np.float32(7))]


def flat(pixels, spacing=1.0):
    return Image(pixels[None], Grid.axial((1, *pixels.shape[:2]), spacing))


@pytest.mark.parametrize(("name", "pixels"), BOTH + TIFF_ONLY)
def test_what_simpleitk_writes_is_read_with_its_pixel_size(tmp_path, name, pixels):
    theirs = sitk.GetImageFromArray(pixels, isVector=pixels.ndim == 3)
    theirs.SetSpacing((0.25, 2))
    sitk.WriteImage(theirs, tmp_path / name)
    image = rv.load(tmp_path / name)
    assert_holds(image, *from_itk(theirs))
    assert (image.voxels.dtype, image.info.oriented) == (pixels.dtype, False)


@pytest.mark.parametrize(("name", "pixels"), BOTH + TIFF_ONLY)
@pytest.mark.parametrize("spacing", [1, (1, 2, 0.25)])
def test_simpleitk_reads_what_is_written(tmp_path, name, pixels, spacing):
    rv.save(flat(pixels, spacing), tmp_path / name)
    assert_holds(flat(pixels, spacing), *from_itk(sitk.ReadImage(tmp_path / name)))


@pytest.mark.parametrize("pixels", [GREY, DEEP, COLOUR, GREY / np.float32(7)])
@pytest.mark.parametrize("compression", ["tiff_lzw", "tiff_adobe_deflate", "packbits"])
def test_compressed_tiff(tmp_path, pixels, compression):
    first, *others = (Pillow.fromarray(page) for page in (pixels, pixels[::-1]))
    first.save(tmp_path / "a.tif", compression=compression, save_all=True, append_images=others)
    np.testing.assert_array_equal(rv.load(tmp_path / "a.tif").voxels, [pixels, pixels[::-1]])


def test_an_imagej_stack_has_its_calibration_and_its_channels_are_frames(tmp_path):
    stack = ramp((5, 2, 6, 7), np.uint16)
    facts = {"axes": "ZCYX", "unit": "um", "spacing": 40}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(1 / 20, 1 / 10), metadata=facts)
    for channel, frame in enumerate(load_frames(tmp_path / "a.tif")):
        assert_holds(frame, stack[:, channel].T, np.diag([0.02, 0.01, 0.04, 1]), 1e-6)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("mode", ["P", "RGBA"])
def test_palettes_and_transparency_become_plain_colour(tmp_path, name, mode):
    picture = Pillow.fromarray(COLOUR).convert(mode)
    picture.save(tmp_path / name)
    np.testing.assert_array_equal(rv.load(tmp_path / name).voxels[0], picture.convert("RGB"))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_three_equal_channels_are_grey(tmp_path, name):
    Pillow.fromarray(GREY).convert("RGB").save(tmp_path / name)
    np.testing.assert_array_equal(rv.load(tmp_path / name).voxels[0], GREY)


def test_a_photo_is_turned_as_its_camera_tag_asks(tmp_path):
    tags = Pillow.Exif()
    tags[0x0112] = 6  # a quarter turn clockwise
    Pillow.fromarray(GREY * 6).save(tmp_path / "A.JPG", quality=100, exif=tags, dpi=(300, 300))
    image = rv.load(tmp_path / "A.JPG")
    np.testing.assert_allclose(image.voxels[0], np.rot90(GREY * 6, -1), atol=2)
    assert list(image.grid.spacing_mm) == [1, 1, 1]
    assert "camera tag" in " ".join(image.info.notes)


@pytest.mark.parametrize("name", ["histology/Rat-Kidney_HE.jpg", "slices/BrainT1Slice.png"])
def test_real_pictures_have_the_values_that_simpleitk_reads(data, name):
    theirs = sitk.GetArrayFromImage(sitk.ReadImage(data / name))
    assert (
        np.abs(rv.load(data / name).channels[0] - theirs.astype(int)).mean() < 1.5
    )  # decoders smooth colour differently


def test_resampled_values_are_rounded_for_png(tmp_path):
    rv.save(flat(GREY + np.float32(0.75)), tmp_path / "a.png")
    np.testing.assert_array_equal(rv.load(tmp_path / "a.png").voxels[0], GREY + 1)


@pytest.mark.parametrize("pixels", [GREY - 5.0, GREY / 41, GREY * 1e4, GREY * np.nan])
def test_png_refuses_values_that_it_would_spoil(tmp_path, pixels):
    with pytest.raises(rv.RegViewerError, match=r"a\.png: PNG holds whole numbers"):
        rv.save(flat(pixels), tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_volume_is_not_saved_as_a_picture(tmp_path, name):
    with pytest.raises(rv.RegViewerError, match="one 2D image only"):
        rv.save(Image(ramp(), Grid.axial((5, 6, 7))), tmp_path / name)


def test_a_tiff_stored_from_the_bottom_up_is_as_simpleitk_reads_it(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, extratags=[(274, "H", 1, 4)])
    assert_holds(rv.load(tmp_path / "a.tif"), *from_itk(sitk.ReadImage(tmp_path / "a.tif")))
