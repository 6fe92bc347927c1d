"""The shape of a head, as signed distances in mm: negative inside. The origin lies near the midbrain."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

GYRUS_WAVELENGTH_MM, SULCUS_DEPTH_MM, CORTEX_MM = 28.0, 19.0, 3.0
LESION_CENTRE = (29.0, -27.0, 27.0)  # in the left frontal lobe

Triple = tuple[float, float, float]


def layers(points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each tissue with its distance from points of shape (N, 3). Later ones are painted over earlier ones."""
    x, y, z = np.array(points.T, np.float32, order="C")
    side = np.abs(x)

    def blob(
        centre: Triple, radii: Triple, *, tilt: float | np.ndarray = 0, across: np.ndarray = side
    ) -> np.ndarray:
        """An ellipsoid and its mirror image. `tilt` raises its back."""
        u, v, w = (across - centre[0]) / radii[0], (y - centre[1]) / radii[1], z - centre[2]
        w = (w - tilt * (y - centre[1])) / radii[2]
        size = np.sqrt(u * u + v * v + w * w)
        slope = np.sqrt((u / radii[0]) ** 2 + (v / radii[1]) ** 2 + (w / radii[2]) ** 2)
        return (size - 1) * (size + 1e-6) / (slope + 1e-6 / min(radii))

    vault = blob((0, 0, 18), (65, 83, 58), across=side * (1 - y / 800))  # narrower at the brow
    floor = np.clip(-0.45 * y - 27, -24, -6) - z
    cerebrum = _union(6, -_union(8, -vault, -floor), blob((40, -6, -14), (21, 40, 22), tilt=0.2))
    cerebellum = blob((15, 44, -34), (32, 28, 21))
    cord = np.maximum(np.hypot(x / 1.2, y - 8 + 0.14 * z) - 4.5, z + 20)
    stem = _union(6, blob((0, 8, -14), (12, 11, 20)), blob((0, 6, -37), (15, 13, 14)), cord)
    cavity = _union(5, _union(16, cerebrum, cerebellum), stem - 2) - 1.5
    neck = np.maximum(np.hypot(x, (y - 16) / 1.08) - 48, z + 30)
    face = _union(8, blob((0, -42, -48), (58, 51, 56)), blob((0, -52, -84), (42, 40, 24)))
    nose = blob((0, -93, -42), (10, 15, 17), tilt=0.8)
    skin = _union(5, _union(12, cavity - 12, face, neck), nose, blob((76, 10, -28), (5, 13, 24)))

    yield "skin", skin
    yield "fat", skin + 1.8
    yield "muscle", skin + 4.5 + np.clip(-z / 20, 0, 2.5)
    sinus = blob((24, -63, -52), (13, 15, 13))
    airway = _union(2, blob((6, -64, -44), (3.5, 30, 14)), blob((0, -22, -78), (10, 6, 30)))
    orbit = blob((30, -62, -23), (17, 27, 15))
    arch = np.maximum(np.abs(blob((0, -36, -84), (40, 46, 90))) - 4, y + 22)
    jaws = np.maximum(arch, np.abs(np.abs(z + 84) - 10) - 8)
    vertebrae = np.maximum(np.hypot(x / 1.3, y - 4 + 0.14 * z) - 17, z + 58)
    vertebrae = np.maximum(vertebrae, np.abs(z % 17 - 8.5) - 6)
    skull = np.maximum(cavity - 6.5, -62 - z)
    bones = _union(3, skull, sinus - 2, np.maximum(orbit - 2.5, -74 - y), jaws, vertebrae)
    bones = np.maximum(bones, skin + 3)
    yield "bone", bones
    yield "marrow", np.maximum(bones + 2.4, 2.4 - cavity)
    yield "air", _union(1, sinus, airway, blob((0, -24, -31), (11, 10, 7)), blob((68, 6, -33), (14, 3, 3)))
    yield "fat", np.maximum(orbit, skin + 1.8)
    eye = blob((31, -73, -23), (12, 12, 12))
    yield "muscle", eye
    yield "fluid", eye + 1.2
    yield "skin", blob((31, -81, -23), (4.5, 2.2, 4.5))  # the lens

    yield "fluid", cavity
    folia = 1.4 * np.sin(0.9 * np.hypot(y - 26, z + 36))
    yield "grey matter", cerebellum + 1 + 0.5 * folia
    yield "white matter", blob((13, 36, -38), (18, 16, 7)) + 1.5 * folia
    callosum = blob((0, -2, 12), (90, 43, 24))
    hemisphere = _union(
        3, -cerebrum, np.maximum(side - 0.6, -callosum), cerebellum
    )  # depth under its surface
    pial = _union(
        2, hemisphere, _sulci(x, y, z, np.minimum(-cerebrum, 1.6 * np.maximum(side, -2 * callosum)))
    )
    yield "grey matter", -pial
    yield "white matter", np.minimum(CORTEX_MM - pial, stem)
    yield "nuclei", _union(
        0.5, blob((10, 10, 4), (9, 15, 9)), blob((25, -11, 3), (6, 16, 10)), blob((14, -21, 11), (5, 10, 9))
    )  # fmt: skip
    bent = side - 0.007 * (y + 10) ** 2  # the ventricles bend outwards and down at both ends
    body = blob((7, 4, 22), (5.5, 42, 7), across=bent, tilt=-0.004 * (y - 4))
    horns = _union(4, blob((10, -28, 15), (4.5, 9, 8)), blob((23, 36, 10), (5.5, 12, 12)))
    midline = _union(1, blob((0, 1, 1), (1.8, 15, 9)), blob((0, 23, -35), (6, 4, 9)))
    yield "fluid", _union(4, body, horns, midline)
    lesion = blob(LESION_CENTRE, (10, 12, 10), across=x) + np.sin(0.4 * x) * np.sin(0.35 * y + 0.3 * z)
    yield "oedema", lesion - 4
    yield "lesion", lesion
    yield "oedema", lesion + 5


def _union(rounding_mm: float, *distances: np.ndarray) -> np.ndarray:
    """The least distance, with the creases between the shapes filled in."""

    def smooth_minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) - np.maximum(rounding_mm - np.abs(a - b), 0) ** 2 / (4 * rounding_mm)

    return reduce(smooth_minimum, distances)


def _sulci(x: np.ndarray, y: np.ndarray, z: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The distance to the clefts where a sum of waves of one wavelength is zero: they wind as sulci do."""
    near = depth > -3
    radial = np.stack([x[near], y[near], z[near] - 10])
    radial *= (70 / (np.linalg.norm(radial, axis=0) + 1e-3)) ** 0.5  # so that the clefts run inwards
    radial += 2.2 * np.sin(0.25 * np.stack([y[near], z[near], x[near]]))
    number = np.arange(24)
    height, turn = (number + 0.5) / len(number), number * np.pi * (3 - np.sqrt(5))
    ring, frequency = np.sqrt(1 - height**2), 2 * np.pi / GYRUS_WAVELENGTH_MM
    waves = frequency * np.stack([ring * np.cos(turn), ring * np.sin(turn), height], axis=1).astype(
        np.float32
    )
    phases = np.einsum("wa,an->wn", waves, radial) + (number[:, None] ** 2).astype(np.float32)
    slope = np.linalg.norm(np.einsum("wa,wn->an", waves, np.cos(phases)), axis=0)
    across = np.sin(phases).sum(axis=0) / (0.5 * slope + 0.35)
    distance = np.full_like(x, 100)
    distance[near] = np.hypot(across, np.maximum(depth[near] - SULCUS_DEPTH_MM, 0)) - 0.6
    return distance
