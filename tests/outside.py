"""Independent programs that check what we write, and small awkward images to check it with."""

import shutil
import subprocess

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.ndimage import gaussian_filter

from regviewer.files.dicom.write_series import write_series
from regviewer.files.dispatch import load
from regviewer.images.grid import Grid, affine_matrix
from regviewer.images.image import Image, ImageInfo
from regviewer.transforms.chain import chain
from regviewer.transforms.displacement import BSpline
from regviewer.transforms.linear import Linear, rotation

CENTRE = np.array([12.0, -20.0, 35.0])
TURN = Linear.about(CENTRE + np.array([9, -6, 4]), rotation([0.15, -0.1, 0.25]), [2, -3, 1.5])
POINTS = CENTRE + np.random.default_rng(0).uniform(-12, 12, (40, 3))


def warp():
    controls = Grid.axial((8, 8, 8), 16, CENTRE - 56)
    return chain(BSpline(controls, np.random.default_rng(1).normal(0, 3, (8, 8, 8, 3))), TURN)


def oblique_grid(shape=(20, 26, 30), spacing=(2.5, 1.8, 1.5), turn=(0.2, 0.1, -0.3), mirrored=False):
    axes = rotation(turn)[:, ::-1] * spacing * [-1 if mirrored else 1, 1, 1]
    return Grid(shape, affine_matrix(axes, CENTRE - axes @ (np.array(shape) - 1) / 2))


def textured(grid, modality="CT", seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=grid.shape), 2)
    voxels = np.rint(2000 * (noise - noise.min()) / np.ptp(noise)).astype(np.int16)
    return Image(voxels, grid, ImageInfo(modality=modality, patient_name="Test^Pattern", patient_id="1"))


def opposite_pair():
    """Two oblique images of opposite handedness. The moving one covers all of the fixed."""
    moving = oblique_grid((34, 40, 44), (2.9, 2.4, 2.2), (-0.1, 0.3, 0.2), mirrored=True)
    return textured(oblique_grid()), textured(moving, "MR", 1)


def as_series(image, folder):
    write_series(image, folder)
    return load(folder)


def tool(name, *arguments):
    """All that the program prints."""
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    done = subprocess.run([name, *map(str, arguments)], capture_output=True, errors="replace", timeout=120)
    assert done.returncode == 0 or name == "dciodvfy", done.stdout + done.stderr
    return done.stdout + done.stderr


def dicom_errors(path):
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    lines = [line for file in {files[0], files[-1]} for line in tool("dciodvfy", file).splitlines()]
    return [line for line in lines if line.startswith(("Error", "Abort"))]


def itk_transform(path):
    if path.suffix in (".tfm", ".mat", ".txt"):
        return sitk.ReadTransform(path)
    return sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))


def itk_points(transform, points):
    return np.array([transform.TransformPoint(point.tolist()) for point in points])


def itk_image(path):
    if path.is_dir():
        return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)), sitk.sitkFloat32)
    return sitk.ReadImage(path, sitk.sitkFloat32)


def itk_resampled(image, onto, transform=None, interpolator=sitk.sitkLinear, fill=0.0):
    return sitk.GetArrayFromImage(
        sitk.Resample(image, onto, transform or sitk.Transform(), interpolator, fill)
    )
