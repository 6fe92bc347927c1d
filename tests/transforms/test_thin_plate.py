import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from regviewer.errors import RegViewerError
from regviewer.transforms.base import Transform
from regviewer.transforms.thin_plate import MOST_CENTRES, ThinPlate


def scattered(planar, seed=0):
    rng = np.random.default_rng(seed)
    fixed, probes, shifts = (rng.normal(0, size, (20, 3)) * [1, 1, not planar] for size in (40, 50, 3))
    return fixed + 100, fixed + 100 + shifts, probes + 100


@pytest.mark.parametrize("smoothing", [0, 0.3])
@pytest.mark.parametrize("planar", [False, True])
def test_it_agrees_with_scipys_radial_basis_functions(planar, smoothing):
    fixed, moving, probes = scattered(planar)
    spline = ThinPlate.through(fixed, moving, smoothing=smoothing, normal=[0, 0, 1] if planar else None)
    axes, radius = slice(2 if planar else 3), np.sqrt(fixed.var(axis=0).sum())
    kernel = "thin_plate_spline" if planar else "linear"
    theirs = RBFInterpolator(fixed[:, axes] / radius, moving, kernel=kernel, degree=1, smoothing=smoothing)
    np.testing.assert_allclose(spline.map(probes), theirs(probes[:, axes] / radius), atol=1e-7)


@pytest.mark.parametrize("planar", [False, True])
def test_the_jacobian_matches_finite_differences_and_the_inverse_undoes_the_map(planar):
    fixed, moving, probes = scattered(planar)
    spline = ThinPlate.through(fixed, moving, smoothing=0.05, normal=[0, 0, 1] if planar else None)
    probes = np.vstack([probes, fixed])
    np.testing.assert_allclose(spline.jacobian(probes), Transform.jacobian(spline, probes), atol=1e-5)
    np.testing.assert_allclose(spline.inverse().map(spline.map(probes)), probes, atol=1e-3)


def test_points_that_allow_no_spline_are_refused():
    fixed, moving, _ = scattered(planar=True)
    with pytest.raises(RegViewerError, match="every direction"):
        ThinPlate.through(fixed, moving)
    with pytest.raises(RegViewerError, match="same place"):
        ThinPlate.through(fixed[[0, 0, 1, 2]], moving[:4], normal=[0, 0, 1])
    with pytest.raises(RegViewerError, match="at most"):
        ThinPlate.through(*np.zeros((2, MOST_CENTRES + 1, 3)))
