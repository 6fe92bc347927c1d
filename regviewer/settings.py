"""Named methods with typed, documented settings.

A method is a frozen dataclass whose fields are made by `setting`, and each role keeps its methods
in one `Table`. Presets, `--set`, `regviewer methods` and the window's forms all read those tables.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Generic, TypeVar

from regviewer.errors import RegViewerError

Value = bool | int | float | str
V = TypeVar("V", bool, int, float, str)
S = TypeVar("S")
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Setting:
    """One setting's help and allowed values. Its type is that of its default."""

    default: Value
    help: str
    low: float = 0
    high: float = math.inf
    choices: tuple[str, ...] = ()

    @property
    def allowed(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "one of " + ", ".join(self.choices)
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.low:g}" + (f" to {self.high:g}" if self.high < math.inf else " up")

    def parse(self, key: str, given: object) -> Value:
        """The value that `given` stands for, be it typed on a command line or read from a preset."""
        text = str(given).strip().lower()
        if isinstance(self.default, bool):
            if text in TRUTHS:
                return TRUTHS[text]
        elif isinstance(self.default, str):
            if text in self.choices:
                return text
        else:
            try:
                number = type(self.default)(text)
            except ValueError:
                number = math.nan
            if self.low <= number <= self.high and number < math.inf:
                return number
        raise RegViewerError(f"{key} must be {self.allowed}, not {given!r}")


def setting(
    default: V, help: str, *, low: float = 0, high: float = math.inf, choices: tuple[str, ...] = ()
) -> V:
    """Declare a dataclass field that users may set."""
    return field(default=default, metadata={"setting": Setting(default, help, low, high, choices)})


def settings_of(owner: Any) -> dict[str, Setting]:
    """The settings that a dataclass, or an instance of it, declares."""
    return {each.name: each.metadata["setting"] for each in fields(owner) if "setting" in each.metadata}


def values_of(owner: Any) -> dict[str, Value]:
    return {name: getattr(owner, name) for name in settings_of(owner)}


def configured(owner: S, changes: Mapping[str, object], prefix: str = "") -> S:
    """A copy with checked changes. `prefix` is how the user names the owner, such as `measure.`."""
    known = settings_of(owner)
    parsed = {}
    for key, given in changes.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            names = ", ".join(prefix + each for each in known) or "none"
            raise RegViewerError(f"unknown setting {prefix + key!r}; the settings here are: {names}")
        parsed[name] = known[name].parse(prefix + name, given)
    return replace(owner, **parsed)  # type: ignore[type-var]


@dataclass(frozen=True)
class Method:
    """A named method. The first line of its docstring is the summary that users read."""

    name: ClassVar[str]

    @classmethod
    def summary(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "").splitlines()[0]


M = TypeVar("M", bound=Method)


class Table(Generic[M]):
    """The methods of one role, by name."""

    def __init__(self, role: str, *methods: type[M]) -> None:
        self.role = role
        self._methods = {method.name: method for method in methods}

    def __iter__(self) -> Iterator[type[M]]:
        return iter(self._methods.values())

    @property
    def names(self) -> list[str]:
        return list(self._methods)

    def build(self, name: str, changes: Mapping[str, object] | None = None) -> M:
        method = self._methods.get(str(name).strip().lower())
        if method is None:
            raise RegViewerError(f"unknown {self.role} {name!r}; choose from {', '.join(self.names)}")
        return configured(method(), changes or {}, f"{self.role}.")
