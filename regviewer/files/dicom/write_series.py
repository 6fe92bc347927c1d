"""An image as a derived DICOM series: CT, MR and PET as themselves, anything else as secondary capture."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

from regviewer.errors import CancelToken, RegViewerError, raise_if_cancelled
from regviewer.files.atomic import atomic_path
from regviewer.files.dicom import write_common as common
from regviewer.files.dicom.write_common import OPTIONAL, decimals
from regviewer.images.image import Image

CLASSES = {
    "CT": uid.CTImageStorage,
    "MR": uid.MRImageStorage,
    "PT": uid.PositronEmissionTomographyImageStorage,
}
# What each kind takes over from its source, with the value to use where that is silent.
ACQUISITION = {
    "CT": {"PatientPosition": None, "KVP": None, "AcquisitionNumber": None, "ConvolutionKernel": OPTIONAL},
    "MR": {
        **dict.fromkeys(["PatientPosition", "ScanOptions", "MRAcquisitionType", "EchoTrainLength"]),
        **dict.fromkeys(["RepetitionTime", "EchoTime"]),
        **dict.fromkeys(["MagneticFieldStrength", "FlipAngle", "SequenceName"], OPTIONAL),
        "ScanningSequence": "RM",
        "SequenceVariant": "NONE",
    },
    "PT": {  # the times and the tracer are what an SUV is worked out from
        **dict.fromkeys(["AcquisitionDate", "AcquisitionTime", "ActualFrameDuration", "CorrectedImage"]),
        **dict.fromkeys(["SeriesDate", "SeriesTime", "SUVType", "DecayFactor"], OPTIONAL),
        "CollimatorType": None,
        "Units": "NONE",
        "CountsSource": "EMISSION",
        "DecayCorrection": "NONE",
        "FrameReferenceTime": 0,
        "RadiopharmaceuticalInformationSequence": [],
        "PatientOrientationCodeSequence": [],
        "PatientGantryRelationshipCodeSequence": [],
    },
}
WHOLE_FROM = (
    1000  # CT and MR whose values span this much are rounded to whole numbers, as scanners store them
)


def write_series(
    image: Image, folder: str | os.PathLike[str], onto: Image | None = None, cancel: CancelToken | None = None
) -> None:
    """Write one file for each slice into a new or empty folder.

    `onto` is the image whose grid this one was resampled onto, and gives the frame of reference.
    Patient, study and acquisition stay the image's own, if it has any.
    """
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RegViewerError(f"{folder}: a DICOM series needs a new or empty folder")
    dataset, grid = _series_header(image, onto), image.grid
    voxels = finite_voxels(image)
    if not image.is_colour:
        slope, signed = _scale(voxels, dataset.Modality), bool(voxels.min() < 0)
        dataset.update(common.pixel_format(grid, 16, signed=signed))
        if image.info.inverted and dataset.Modality != "PT":
            dataset.PhotometricInterpretation = "MONOCHROME1"
    elif voxels.dtype == np.uint8:
        dataset.update(common.pixel_format(grid, 8, colour=True))
    else:
        raise RegViewerError(f"{folder}: DICOM colour images are written in 8 bits only")

    existed = folder.exists()
    if existed:
        folder.rmdir()  # the whole folder arrives by one rename, or not at all
    try:
        with atomic_path(folder) as temporary:
            temporary.mkdir()
            for index, values in enumerate(voxels):
                raise_if_cancelled(cancel)
                dataset.SOPInstanceUID, dataset.InstanceNumber = uid.generate_uid(None), index + 1
                dataset.ImagePositionPatient = common.position(grid, index)
                if (
                    dataset.Modality == "PT" and not image.is_colour
                ):  # its range is wide, so each slice is scaled
                    dataset.ImageIndex, slope = index + 1, _scale(values, "PT")
                if not image.is_colour:
                    values = np.rint(values / slope).astype("<i2" if signed else "<u2")
                    _set_rescale(dataset, slope, image.info.units)
                dataset.PixelData = values.tobytes()
                common.write_object(dataset, temporary / f"{index + 1:05}.dcm")
    finally:
        if existed:
            folder.mkdir(exist_ok=True)


def finite_voxels(image: Image) -> np.ndarray:
    """DICOM's integers have no way to say "not measured"."""
    if image.voxels.dtype.kind != "f":
        return image.voxels
    return np.where(np.isfinite(image.voxels), image.voxels, image.background)


def _series_header(image: Image, onto: Image | None) -> Dataset:
    info, headers = image.info, common.headers_of(image)
    modality = info.modality if info.modality in CLASSES and not image.is_colour else "OT"
    kind = CLASSES.get(modality, uid.SecondaryCaptureImageStorage)
    source = min(headers, key=_acquired, default=Dataset())
    if onto and not headers and (others := common.headers_of(onto)):
        dataset = common.new_object(kind, modality, onto, others[0])
    else:
        dataset = common.new_object(kind, modality, image, source)
    common.copy_attributes(source, dataset, {"BodyPartExamined": OPTIONAL, "Laterality": OPTIONAL})
    if (
        "Laterality" not in dataset
    ):  # which an unpaired body part forbids, and a paired one needs, or else this
        common.copy_attributes(source, dataset, {"ImageLaterality": None})
    common.copy_attributes(source, dataset, ACQUISITION.get(modality, {}))
    dataset.FrameOfReferenceUID = common.frame_uid(onto or image)
    dataset.SeriesDescription = common.text(("Registered " if onto else "") + info.description)
    dataset.ImageType = ["DERIVED", "SECONDARY"]
    dataset.ImageOrientationPatient = common.orientation(image.grid)
    dataset.update(common.pixel_measures(image.grid))
    if onto:
        dataset.DerivationDescription = "Resampled through a registration by RegViewer"
    if any(header.get("LossyImageCompression") == "01" for header in headers):
        dataset.LossyImageCompression = "01"

    if modality == "CT":
        dataset.ImageType.append("AXIAL")  # which here means "not a localizer"
    elif modality == "MR":
        dataset.ImageType.append("OTHER")
        if "IR" in dataset.ScanningSequence:
            common.copy_attributes(source, dataset, {"InversionTime": None})
        if {"CG", "PPG"} & set(np.atleast_1d(dataset.ScanOptions)):
            common.copy_attributes(source, dataset, {"TriggerTime": None})
    elif modality == "PT":
        dataset.ImageType, dataset.SeriesType = ["DERIVED", "PRIMARY"], ["STATIC", "IMAGE"]
        dataset.NumberOfSlices = image.grid.shape[0]
        for tracer in dataset.RadiopharmaceuticalInformationSequence:
            tracer.setdefault("RadionuclideCodeSequence", [])
        if dataset.DecayCorrection == "NONE":
            dataset.pop("DecayFactor", None)
        else:
            dataset.setdefault("DecayFactor", 1)
    else:
        dataset.ConversionType, dataset.PatientOrientation = "WSD", None
    return dataset


def _acquired(header: Dataset) -> tuple[str, str]:
    return str(header.get("AcquisitionDate", "")), str(header.get("AcquisitionTime", ""))


def _scale(values: np.ndarray, modality: str) -> float:
    """The value of one stored step: 1 where whole numbers lose nothing, else as fine as 15 bits allow."""
    low, high = float(values.min()), float(values.max())
    fits = low >= -(2**15) and high <= (2**15 if low < 0 or modality == "PT" else 2**16) - 1
    if fits and ((modality in ("CT", "MR") and high - low >= WHOLE_FROM) or not np.any(values % 1)):
        return 1.0
    return float(f"{max(-low, high) / (2**15 - 2):.8g}")


def _set_rescale(dataset: Dataset, slope: float, units: str) -> None:
    if dataset.Modality == "MR" and slope == 1 and not units:
        return  # MR has no rescale of its own, and strict readers warn of one
    dataset.RescaleIntercept, dataset.RescaleSlope = decimals([0]), f"{slope:.8g}"
    if dataset.Modality != "PT":
        dataset.RescaleType = common.text(units) or ("HU" if dataset.Modality == "CT" else "US")
