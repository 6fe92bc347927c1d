"""Every real series, against its own headers and against other programs' conversions, in world space."""

import json
import shutil
import subprocess

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.pixels import apply_modality_lut

import regviewer as rv
from regviewer.files.catalogue import scan
from regviewer.files.dispatch import load_frames
from tests.files.synthetic import RAS_TO_LPS, assert_holds, from_itk, indices_in, slice_matrix, values_at

pytestmark = pytest.mark.filterwarnings("ignore:::pydicom")

TILTED = ["ct-gantry-tilt", "ct-tilt-with-localizer"]
TILED = ["siemens-mosaic-axial", "siemens-mosaic-big-endian", "siemens-mosaic-sagittal", "uih-grid-4d"]
PLAIN = [
    *("ct-rtdose-rtstruct", "ct-with-seg", "ge-sagittal-implicit", "hitachi-double-oblique", "mr-jpeg-2000"),
    *("mr-jpeg-lossless", "mr-nonsquare-pixels", "mr-rle", "sts002-ct-rtstruct", "sts002-mr-rtstruct"),
    "sts002-pet-rtstruct",
]
OTHERS = ["dicomdir-mixed", "ge-axial-4d", "mr-rgb", "philips-enhanced-4d"]


def frames_of(data, name):
    series = "SmartScore - Gated 0.5 sec" if name == "dicomdir-mixed" else None
    return load_frames(data / "dicom" / name / "dicom", series)


def listed_slices(data, name):
    """Each slice's values as pydicom reads them, and its matrix from slices.json."""
    folder = data / "dicom" / name
    for entry in json.loads((folder / "slices.json").read_text()):
        file = pydicom.dcmread(next(folder.rglob(entry["file"])), force=True)
        values = apply_modality_lut(file.pixel_array, file)
        yield values[None], slice_matrix(entry["ipp"], entry["iop"], entry["spacing"])


def nifti(path):
    image = nibabel.load(path)
    array = np.asanyarray(image.dataobj)
    if array.dtype.names:
        return np.stack([array[name] for name in "RGB"], axis=-1)[None], RAS_TO_LPS @ image.affine
    return np.moveaxis(array.reshape(*array.shape[:3], -1), 3, 0), RAS_TO_LPS @ image.affine


@pytest.mark.parametrize("name", PLAIN + TILED + OTHERS)
def test_a_series_is_its_reference_voxel_for_voxel(data, name):
    volumes, matrix = nifti(data / "dicom" / name / "reference.nii.gz")
    for frame, volume in zip(frames_of(data, name), volumes, strict=True):
        assert_holds(frame, volume, matrix, rtol=1e-5, atol=1e-5 * np.abs(volume).max())


@pytest.mark.parametrize("name", PLAIN + TILTED)
def test_each_slice_lies_where_its_header_says(data, name):
    (image,), slices = frames_of(data, name), list(listed_slices(data, name))
    assert len(slices) == image.grid.shape[0]
    for values, matrix in slices:
        np.testing.assert_allclose(values_at(image, values.shape, matrix), values, rtol=1e-6)


def test_uneven_slices_are_resampled_to_within_half_a_slice(data):
    (image,) = frames_of(data, "ct-tilt-and-uneven")
    for values, matrix in listed_slices(data, "ct-tilt-and-uneven"):
        height, rows, columns = indices_in(image, values.shape, matrix)
        assert np.abs(np.array([rows[0], columns[0]]) - np.indices(values.shape[1:])).max() * 0.488 < 0.01
        errors = np.abs(image.voxels[:, ::8, ::8] - values[:, ::8, ::8]).mean(axis=(1, 2))
        assert abs(errors.argmin() - height.mean()) <= 0.75  # the likest plane is one of its two neighbours
        assert errors[round(height.mean())] < 0.1 * values.std()
    notes = " ".join(image.info.notes)
    assert "tilt of 18.5°" in notes
    assert "unevenly spaced, from 1.08 to 7 mm" in notes


def test_a_tilt_is_found_without_its_tag(data):
    assert "tilt of 14°" in frames_of(data, "ct-gantry-tilt")[0].info.notes[0]


def test_two_image_types_in_one_file_are_split_and_scaled_apart(data):
    folder = data / "dicom" / "philips-enhanced-fieldmap"
    magnitude, field = load_frames(folder / "dicom")
    (volume,), matrix = nifti(folder / "reference.nii.gz")
    found = values_at(magnitude, volume.shape, matrix)
    np.testing.assert_allclose(found / found.max(), volume / volume.max(), atol=1e-5)  # its scale is private
    (volume,), matrix = nifti(folder / "reference-fieldmap.nii.gz")
    assert_holds(field, volume, matrix, atol=0.01)


@pytest.mark.parametrize("name", ["ct-with-seg", "hitachi-double-oblique", "mr-rle", "sts002-ct-rtstruct"])
def test_simpleitk_agrees(data, name):
    (image,) = frames_of(data, name)
    files = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(
        str(image.info.dicom_files[0].parent), image.info.series_uid
    )
    assert_holds(image, *from_itk(sitk.ReadImage(files)))


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix")
@pytest.mark.parametrize("name", ["siemens-mosaic-sagittal", "ge-axial-4d", "philips-enhanced-4d"])
def test_dcm2niix_agrees(data, name, tmp_path):
    command = ["dcm2niix", "-p", "n", "-f", "out", "-o", tmp_path, data / "dicom" / name / "dicom"]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    volumes, matrix = nifti(tmp_path / "out.nii")
    for frame, volume in zip(frames_of(data, name), volumes, strict=True):
        assert_holds(frame, volume, matrix, rtol=1e-5)


@pytest.mark.parametrize("name", ["sts002-ct-rtstruct", "sts002-mr-rtstruct", "sts002-pet-rtstruct"])
def test_contours_fill_the_published_mask(data, name):
    labels = rv.load(data / "dicom" / name / "dicom", series="RTSTRUCT")
    (mask,), matrix = nifti(data / "dicom" / name / "reference-mask.nii.gz")
    found = values_at(labels, mask.shape, matrix) > 0
    assert 2 * (found & (mask > 0)).sum() / (found.sum() + (mask > 0).sum()) > 0.995
    assert labels.info.labels[1].name.startswith("GTV_Mass")


def test_a_segmentation_is_its_reference(data):
    labels = rv.load(data / "dicom/ct-with-seg/dicom", series="SEG")
    assert_holds(labels, *from_itk(sitk.ReadImage(data / "dicom/ct-with-seg/reference-mask.nrrd")))
    assert labels.info.labels[1].name == "Liver"


def test_overlapping_structures_are_each_whole_in_a_frame(data):
    together, outline, *_ = load_frames(data / "dicom/ct-rtdose-rtstruct/dicom", "RTSTRUCT")
    assert set(np.unique(together.voxels)) == set(range(8))
    assert (outline.voxels == 1).sum() > (together.voxels == 1).sum()


def test_doses_are_as_simpleitk_reads_them(data):
    sources = scan(data / "dicom/ct-rtdose-rtstruct/dicom").sources
    files = [source.info.dicom_files[0] for source in sources if source.kind == "dose"]
    assert len(files) == 4
    for file in [*files, data / "dicom-objects/rtdose.dcm"]:
        stored, matrix = from_itk(sitk.ReadImage(file))
        scale = float(pydicom.dcmread(file, force=True).DoseGridScaling) if stored.dtype.kind != "f" else 1
        assert_holds(rv.load(file), stored * scale, matrix, rtol=1e-6)


@pytest.mark.parametrize("name", ["HTJ2KLossless_08_RGB", "RG3_J2KI", "image_dfl", "chrGerm", "chrH31"])
def test_a_lone_picture_has_its_pixels_and_no_orientation(data, name):
    file = data / "dicom-objects" / f"{name}.dcm"
    image = rv.load(file)
    np.testing.assert_array_equal(image.voxels[0], pydicom.dcmread(file).pixel_array)
    assert not image.info.oriented
    assert image.info.inverted == (name == "RG3_J2KI")


@pytest.mark.parametrize(
    ("name", "part"),
    [("chrGerm", "Äneas Rüdiger"), ("chrH31", "山田 太郎"), ("chrRuss", "Люк"), ("chrX1", "王 小東")],
)
def test_names_are_read_in_any_character_set(data, name, part):
    assert part in rv.load(data / "dicom-objects" / f"{name}.dcm").info.patient_name


def test_a_structure_set_without_its_image_gets_a_grid_of_its_own(data):
    labels = rv.load(data / "dicom-objects/rtstruct.dcm")
    area = (labels.voxels[1] == 1).sum() * labels.grid.spacing_mm[1:].prod()
    assert area == pytest.approx(400 * 300, rel=0.01)


def test_every_image_of_a_dicomdir_is_listed_and_opens(data):
    catalogue = scan(next((data / "dicom/dicomdir-mixed").rglob("DICOMDIR")))
    assert not catalogue.problems
    assert len({source.info.series_uid for source in catalogue.sources}) == 13
    assert len({source.info.patient_id for source in catalogue.sources}) == 2
    for source in catalogue.sources:
        image = source.load()
        for file in map(pydicom.dcmread, source.info.dicom_files):
            values = apply_modality_lut(file.pixel_array, file)[None]
            if image.info.oriented:
                matrix = slice_matrix(
                    file.ImagePositionPatient, file.ImageOrientationPatient, file.PixelSpacing
                )
                np.testing.assert_allclose(values_at(image, values.shape, matrix), values)
            else:
                np.testing.assert_allclose(image.voxels, values, rtol=1e-6)


def test_a_registration_object_is_refused_as_no_image(data):
    with pytest.raises(rv.RegViewerError, match="REG object, which holds no image"):
        rv.load(data / "dicom-objects/reg-varian-patient-verification.dcm")
