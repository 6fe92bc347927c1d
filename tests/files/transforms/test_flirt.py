import nibabel
import numpy as np
import pytest

import regviewer as rv
from regviewer.files.transforms import load_transform
from tests import outside

LPS_FROM_RAS = np.diag([-1.0, -1, 1, 1])


def scaled_voxels_from_ras(path):
    """FSL's definition, from nibabel's reading of the file."""
    image = nibabel.load(path)
    scale = np.diag([*image.header.get_zooms(), 1.0])
    if np.linalg.det(image.affine) > 0:
        scale[0] = -scale[0, 0], 0, 0, (image.shape[0] - 1) * scale[0, 0]
    return scale @ np.linalg.inv(image.affine)


@pytest.mark.parametrize("order", [1, -1])
def test_a_flirt_matrix_leads_from_moving_to_fixed_in_scaled_voxels(order, tmp_path):
    paths = tmp_path / "fixed.nii", tmp_path / "moving.nii"
    for image, path in zip(outside.opposite_pair()[::order], paths, strict=True):
        rv.save(image, path)
    fixed, moving = map(rv.load, paths)
    into_fixed, into_moving = map(scaled_voxels_from_ras, paths)
    in_ras = LPS_FROM_RAS @ np.linalg.inv(outside.TURN.matrix) @ LPS_FROM_RAS
    expected = into_fixed @ in_ras @ np.linalg.inv(into_moving)

    rv.save(outside.TURN, tmp_path / "ours.mat", format="flirt", fixed=fixed, moving=moving)
    assert np.allclose(np.loadtxt(tmp_path / "ours.mat"), expected, atol=1e-4)
    np.savetxt(tmp_path / "theirs.mat", expected)
    read = load_transform(tmp_path / "theirs.mat", fixed=fixed, moving=moving)
    assert np.allclose(read.matrix, outside.TURN.matrix, atol=1e-4)


def test_a_flirt_matrix_is_refused_without_its_images(tmp_path):
    np.savetxt(tmp_path / "flirt.mat", np.eye(4))
    with pytest.raises(rv.RegViewerError, match="fixed and moving images"):
        load_transform(tmp_path / "flirt.mat")
