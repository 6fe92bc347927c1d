"""How much harder than usual the subject is to deform."""

from __future__ import annotations

from regviewer.registration.level import Level

PICTURE_STIFFNESS = 8.0


def stiffness(level: Level) -> float:
    """The factor on every model's resistance.

    A colour picture shows a section or a surface, which stretches smoothly and never slides. Its stains
    and reflections differ from one picture to the next, and a supple model would chase them.
    """
    return PICTURE_STIFFNESS if level.pair.planar and level.pair.fixed.image.is_colour else 1.0
