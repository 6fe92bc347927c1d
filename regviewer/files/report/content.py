"""What a report is about."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from regviewer.quality.acceptance import Tolerances
from regviewer.quality.numbers import Case
from regviewer.registration.progress import CurvePoint

WITHHELD = "[withheld]"


@dataclass(frozen=True)
class StepTaken:
    label: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # for a run, `plan_as_table`
    curve: Sequence[CurvePoint] = ()
    seconds: float = 0.0
    version: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    case: Case
    steps: Sequence[StepTaken] = ()
    tolerances: Tolerances = field(default_factory=Tolerances)
    reviewer: str = ""
    verdict: str = ""
    comment: str = ""
    anonymous: bool = False

    def shown(self, text: str) -> str:
        """Free text. An anonymous report withholds what the files say of the patient, wherever it turns up."""
        return self._identity.sub(WITHHELD, text) if self.anonymous and self._identity else text

    @cached_property
    def _identity(self) -> re.Pattern[str] | None:
        words = set()
        for info in self.case.fixed.info, self.case.moving.info:
            words |= {info.patient_id, info.study_date, *re.findall(r"[^\W_]+", info.patient_name)}
            words |= {info.path.name.partition(".")[0]} if info.path else set()
        # A lone letter or digit names nobody, but one Chinese character can.
        telling = sorted((word for word in words if len(word.encode()) > 1), key=len, reverse=True)
        return re.compile("|".join(map(_whole, telling)), re.IGNORECASE) if telling else None


def _whole(word: str) -> str:
    """Matches "Doe" in "doe2" but not in "does", and "12" in "id12" but not in "120"."""
    before, after = ("[0-9]" if end.isdigit() else "[a-z]" for end in (word[0], word[-1]))
    return f"(?<!{before}){re.escape(word)}(?!{after})"
