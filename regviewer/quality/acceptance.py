"""What an alignment must keep to, and what a reviewer may say of it."""

from dataclasses import dataclass

from regviewer.settings import setting

VERDICTS = "Accepted", "Accepted with reservations", "Rejected"


@dataclass(frozen=True)
class Tolerances:
    tre_mean_mm: float = setting(2.0, "The largest mean error at the landmarks.", high=1000)
    tre_max_mm: float = setting(5.0, "The largest error at any one landmark.", high=1000)
    folded_percent: float = setting(0.0, "The largest share of the image that may be folded.", high=100)
    dice: float = setting(0.0, "The least mean Dice of the labels; 0 sets no limit.", high=1)
