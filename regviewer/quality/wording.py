"""Figures as people read them."""

from __future__ import annotations

import math


def millimetres(length: float) -> str:
    """To two digits, or to the millimetre: as fit for a mouse as for a patient."""
    decimals = min(max(1 - math.floor(math.log10(length)), 0), 3) if length > 0 else 0
    return f"{length:.{decimals}f} mm"
