"""Evenly spread directions, in a plane or in a volume, as unit vectors along the array's axes."""

from __future__ import annotations

import numpy as np

GOLDEN = (1 + 5**0.5) / 2


def six_orientations(shape: tuple[int, ...]) -> np.ndarray:
    """Six lines (6, 3): 30° apart in a plane, and the axes of an icosahedron in a volume."""
    if 1 in shape:
        return around(shape, 12)[:6]
    axes = [np.roll([0, side, GOLDEN], turn) for side in (1, -1) for turn in range(3)]
    return np.array(axes) / np.hypot(1, GOLDEN)


def around(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Directions (count, 3) round the circle of a plane, or on a Fibonacci spiral over the sphere."""
    number = np.arange(count)
    if 1 in shape:
        angle = 2 * np.pi * number / count
        return np.insert(np.column_stack([np.sin(angle), np.cos(angle)]), shape.index(1), 0, axis=1)
    height, angle = 1 - (2 * number + 1) / count, 2 * np.pi * number / GOLDEN
    radius = np.sqrt(1 - height**2)
    return np.column_stack([height, radius * np.sin(angle), radius * np.cos(angle)])
