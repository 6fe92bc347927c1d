"""Figures as people read them."""

from __future__ import annotations

import math


def millimetres(length: float) -> str:
    """To two digits, or to the millimetre: as fit for a mouse as for a patient."""
    decimals = min(max(1 - math.floor(math.log10(length)), 0), 3) if length > 0 else 0
    return f"{length:.{decimals}f} mm"


def figure(value: float | None, key: str = "") -> str:
    """Three digits, without an exponent where it can be helped. A length under a micrometre is rounding."""
    if value is None:
        return "-"
    if key.endswith("_mm"):
        value = round(value, 3)
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 or not value else f"{value:#.3g}".rstrip(".")
