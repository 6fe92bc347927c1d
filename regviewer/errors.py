"""The two ways in which a job ends early: bad input, and the user's wish."""

from typing import Protocol


class RegViewerError(Exception):
    """Anything that a user can cause. The message is one sentence that names the input and the cause."""


class Cancelled(RegViewerError):
    """The user stopped a job."""


class CancelToken(Protocol):
    """Polled by long jobs; a `threading.Event` is one."""

    def is_set(self) -> bool: ...


def raise_if_cancelled(cancel: CancelToken | None) -> None:
    if cancel is not None and cancel.is_set():
        raise Cancelled("stopped on request")
