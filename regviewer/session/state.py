"""What the user has done so far, as one immutable value. An edit returns a new session."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from regviewer.images.image import Image
from regviewer.transforms.base import Transform
from regviewer.transforms.linear import IDENTITY
from regviewer.version import __version__

if TYPE_CHECKING:
    from regviewer.registration.landmarks import LandmarkPair
    from regviewer.registration.progress import CurvePoint

Role = Literal["fixed", "moving"]
ROLES: tuple[Role, Role] = ("fixed", "moving")


@dataclass(frozen=True)
class Review:
    """A person's judgement of the alignment. The verdict is empty until one is given."""

    reviewer: str = ""
    verdict: str = ""
    comment: str = ""


@dataclass(frozen=True, eq=False)
class Step:
    """One row of the history: how the alignment was changed, and the whole transform afterwards."""

    label: str
    transform: Transform
    settings: Mapping[str, Any] = field(default_factory=dict)  # JSON-ready; for a run, `plan_as_table`
    curve: tuple[CurvePoint, ...] = ()
    warnings: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)  # JSON-ready, from the check after a run
    seconds: float = 0.0
    version: str = __version__


@dataclass(frozen=True, eq=False, repr=False)
class Session:
    """Change the alignment with `aligned`, the images with `with_images`, and the rest with `replace`.

    Masks and label maps lie in the world of their image, on any grid.
    """

    fixed: Image | None = None
    moving: Image | None = None
    steps: tuple[Step, ...] = ()  # with those that the user went back from
    position: int = 0  # how many of them are in force
    landmarks: tuple[LandmarkPair, ...] = ()
    fixed_mask: Image | None = None
    moving_mask: Image | None = None
    fixed_labels: Image | None = None
    moving_labels: Image | None = None
    review: Review = Review()
    tolerances: Mapping[str, float] = field(default_factory=dict)  # those that differ from the defaults

    @property
    def history(self) -> tuple[Step, ...]:
        """The steps that led to the current alignment."""
        return self.steps[: self.position]

    @property
    def transform(self) -> Transform:
        return self.transform_at(self.position)

    @property
    def has_pair(self) -> bool:
        return self.fixed is not None and self.moving is not None

    @property
    def pair(self) -> tuple[Image, Image]:
        """The fixed and the moving image, where both are known to be open."""
        assert self.fixed is not None and self.moving is not None
        return self.fixed, self.moving

    @property
    def has_work(self) -> bool:
        """Whether it holds more than opening the images again would bring back."""
        drawn = self.fixed_mask, self.moving_mask, self.fixed_labels, self.moving_labels
        return bool(self.steps or self.landmarks or any(drawn) or self.review.verdict or self.review.comment)

    @property
    def patients_differ(self) -> bool:
        """Whether the files name two patients. One that is silent contradicts nothing."""
        if not self.has_pair:
            return False
        ids, names = (
            [_comparable(getattr(image.info, key)) for image in self.pair]
            for key in ("patient_id", "patient_name")
        )
        return any(first and second and first != second for first, second in (ids, names))

    def image(self, role: Role) -> Image | None:
        return self.fixed if role == "fixed" else self.moving

    def transform_at(self, position: int) -> Transform:
        """The alignment after so many steps."""
        return self.steps[position - 1].transform if position else IDENTITY

    def aligned(self, transform: Transform, label: str, *, merge: bool = False, **details: Any) -> Session:
        """With one more step, and no verdict. `details` are the other fields of `Step`.

        With `merge`, it takes the place of a last step of the same label: fifty nudges are one row.
        """
        earlier = self.history
        if merge and earlier and earlier[-1].label == label:
            earlier = earlier[:-1]
        return replace(self, steps=(*earlier, Step(label, transform, **details))).at(len(earlier) + 1)

    def at(self, position: int) -> Session:
        """With the alignment after so many steps. Later ones stay listed until a new step is made."""
        return replace(self, position=position, review=replace(self.review, verdict=""))

    def with_images(self, fixed: Image | None, moving: Image | None) -> Session:
        """A fresh start. An image that stays keeps its mask and labels."""
        kept = {
            name: getattr(self, name)
            for role, image in zip(ROLES, (fixed, moving), strict=True)
            if image is self.image(role)
            for name in (f"{role}_mask", f"{role}_labels")
        }
        return Session(fixed, moving, review=Review(self.review.reviewer), tolerances=self.tolerances, **kept)

    def swapped(self) -> Session:
        """The same alignment with the roles exchanged."""
        return replace(
            self,
            fixed=self.moving,
            moving=self.fixed,
            steps=tuple(replace(step, transform=step.transform.inverse()) for step in self.steps),
            landmarks=tuple(replace(pair, fixed=pair.moving, moving=pair.fixed) for pair in self.landmarks),
            fixed_mask=self.moving_mask,
            moving_mask=self.fixed_mask,
            fixed_labels=self.moving_labels,
            moving_labels=self.fixed_labels,
        ).at(self.position)


def _comparable(name: str) -> list[str]:
    """Scanners differ in the case, order and separators of a name's parts."""
    return sorted("".join(each if each.isalnum() else " " for each in name.casefold()).split())
