"""Undo and redo: a list of sessions and a place in it."""

from __future__ import annotations

from regviewer.session.state import Session

MOST_EDITS = 500


class UndoStack:
    def __init__(self, session: Session) -> None:
        self._entries = [("", session)]
        self._index = 0

    @property
    def current(self) -> Session:
        return self._entries[self._index][1]

    @property
    def undo_label(self) -> str | None:
        """The name of the edit that `undo` would take back, if there is one."""
        return self._entries[self._index][0] if self._index else None

    @property
    def redo_label(self) -> str | None:
        return self._entries[self._index + 1][0] if self._index + 1 < len(self._entries) else None

    def push(self, session: Session, label: str) -> None:
        self._entries = [*self._entries[: self._index + 1][-MOST_EDITS:], (label, session)]
        self._index = len(self._entries) - 1

    def undo(self) -> None:
        self._index = max(self._index - 1, 0)

    def redo(self) -> None:
        self._index = min(self._index + 1, len(self._entries) - 1)
