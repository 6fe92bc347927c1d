"""A dose that has been carried to another grid, as DICOM RT Dose."""

from __future__ import annotations

import os

import numpy as np
from pydicom import uid
from pydicom.tag import Tag

from regviewer.errors import RegViewerError
from regviewer.files.atomic import atomic_path
from regviewer.files.dicom import write_common as common
from regviewer.files.dicom.write_series import finite_voxels
from regviewer.images.image import Image
from regviewer.transforms.resample import resample

KEPT = {
    "DoseUnits": "GY",
    "DoseType": "PHYSICAL",
    "DoseSummationType": "PLAN",
    "ReferencedRTPlanSequence": common.OPTIONAL,
    "TissueHeterogeneityCorrection": common.OPTIONAL,
}


def write_dose(dose: Image, path: str | os.PathLike[str], onto: Image | None = None) -> None:
    """`dose` came from an RT Dose file, whose patient, units and plan it keeps; `onto` gives the frame."""
    headers = common.headers_of(dose)
    if not headers:
        raise RegViewerError(f"{path}: only a dose that was read from DICOM can be written as RT Dose")
    dataset = common.new_object(uid.RTDoseStorage, "RTDOSE", dose, headers[0])
    common.copy_attributes(headers[0], dataset, KEPT)
    dataset.FrameOfReferenceUID = common.frame_uid(onto or dose)
    dataset.SeriesDescription = dataset.DoseComment = "Dose resampled by RegViewer"
    dataset.OperatorsName = None

    grid = common.stacked(dose.grid)
    values = finite_voxels(dose if grid is dose.grid else resample(dose, onto=grid))
    signed = bool(values.min() < 0)  # only a dose difference is
    scale = f"{float(np.abs(values).max()) / 2**30 or 1:.8g}"
    dataset.update(common.pixel_format(grid, 32, signed=signed))
    dataset.update(common.pixel_measures(grid))
    dataset.ImagePositionPatient, dataset.ImageOrientationPatient = (
        common.position(grid, 0),
        common.orientation(grid),
    )
    if grid.shape[0] > 1:
        dataset.NumberOfFrames, dataset.FrameIncrementPointer = grid.shape[0], Tag("GridFrameOffsetVector")
        dataset.GridFrameOffsetVector = common.decimals(np.arange(grid.shape[0]) * grid.spacing_mm[0])
    dataset.DoseGridScaling = scale
    dataset.PixelData = np.rint(values / np.float64(scale)).astype("<i4").tobytes()
    with atomic_path(path) as temporary:
        common.write_object(dataset, temporary)
