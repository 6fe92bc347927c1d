"""How the images are shown. None of it bears on the alignment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from regviewer.images.image import Image
from regviewer.session.state import ROLES, Role, Session

# Name: (width, level) in Hounsfield units.
CT_WINDOWS = {
    "Soft tissue": (400, 40),
    "Lung": (1500, -600),
    "Bone": (1800, 400),
    "Brain": (80, 40),
    "Liver": (150, 60),
}
AIR_HU = -1024
MODES = "blend", "colour", "checker", "difference", "edges", "spyglass", "split", "flicker", "fixed", "moving"


@dataclass(frozen=True)
class Look:
    """The values shown as the two ends of a colour map."""

    low: float = 0.0
    high: float = 1.0
    colours: str = "Grey"

    @classmethod
    def automatic(cls, image: Image) -> Look:
        if image.is_colour and image.voxels.dtype == np.uint8:
            return cls(0, 255)
        values = image.typical_values(50_000).astype(np.float64)
        if values.size and -3100 < values.min() < AIR_HU and np.mean(np.abs(values + 900) < 124) > 0.05:
            values = values[values >= AIR_HU]  # a CT's padding, which its file does not declare
        if not values.size:
            return cls()
        low = float(np.percentile(values, 0.5))
        above = values[values > low]
        emission = image.info.modality in ("PT", "NM", "RTDOSE")
        high = float(np.percentile(above, 99.9 if emission else 99.5)) if above.size else low + 1
        return cls(low, high, "Hot" if emission else "Inverted" if image.info.inverted else "Grey")

    def windowed(self, width: float, level: float) -> Look:
        return replace(self, low=level - width / 2, high=level + width / 2)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def level(self) -> float:
        return (self.high + self.low) / 2


@dataclass(frozen=True)
class Display:
    mode: str = "colour"  # one of MODES
    fixed: Look = Look()
    moving: Look = Look()
    opacity: float = 0.5  # of the moving image, in a blend
    tile: int = 56  # of the checkerboard, in pixels
    grid: bool = False
    labels: bool = True  # the contours of the session's label maps
    crosshair: bool = True
    side_by_side: bool = False

    def look(self, role: Role) -> Look:
        return self.fixed if role == "fixed" else self.moving

    def following(self, before: Session, now: Session) -> Display:
        """After a change of images: one that stays keeps its look, and a new one gets its own."""
        known = {id(before.image(role)): self.look(role) for role in ROLES}
        images = now.fixed, now.moving
        fixed, moving = (known.get(id(each)) or Look.automatic(each) if each else Look() for each in images)
        mode = self.mode
        if mode in ("blend", "colour") and any(id(each) not in known for each in images):
            coloured = any(each and each.is_colour for each in images) or fixed.colours != moving.colours
            mode = "blend" if coloured else "colour"
        apart = self.side_by_side and now.has_pair
        return replace(self, fixed=fixed, moving=moving, mode=mode, side_by_side=apart)
