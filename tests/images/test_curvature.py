import numpy as np
import pytest

from regviewer.images.curvature import PRIMITIVES, surface_curvatures

SPACING = np.array([0.12, 0.1, 0.08])
INNER = np.s_[..., 2:-2, 2:-2]


def coordinates(slices):
    shape = slices, 41, 41
    return [
        (index - (n - 1) / 2) * step for index, n, step in zip(np.indices(shape), shape, SPACING, strict=True)
    ]


@pytest.mark.parametrize("slices", [1, 21])
def test_a_sphere_has_the_curvatures_of_its_radius(slices):
    z, y, x = coordinates(slices)
    mean, gaussian = surface_curvatures(np.sqrt(25 - x**2 - y**2 - z**2), SPACING)
    middle = np.s_[slices // 4 : slices - slices // 4]
    np.testing.assert_allclose(mean[middle][INNER], -1 / 5, rtol=2e-3)
    np.testing.assert_allclose(gaussian[middle][INNER], 1 / 25, rtol=4e-3)


def test_a_saddle_has_the_curvatures_of_its_closed_form():
    _, y, x = coordinates(1)
    mean, gaussian = surface_curvatures(x * y, SPACING)
    np.testing.assert_allclose(mean, -x * y / (1 + x**2 + y**2) ** 1.5, atol=1e-9)
    np.testing.assert_allclose(gaussian, -1 / (1 + x**2 + y**2) ** 2, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "along_x", "along_y"),
    [
        ("Peak", -1, -2),
        ("Ridge", -1, 0),
        ("Saddle ridge", -2, 1),
        ("Flat", 0, 0),
        ("Minimal", 1, -1),
        ("Saddle valley", 2, -1),
        ("Valley", 0, 1),
        ("Pit", 1, 2),
    ],
)
def test_each_quadric_has_its_primitive(name, along_x, along_y):
    _, y, x = coordinates(1)
    primitives = surface_curvatures(along_x * x**2 + along_y * y**2, SPACING).primitives()
    assert PRIMITIVES[primitives[0, 20, 20]] == name
