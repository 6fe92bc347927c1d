"""What commands show beside their output. It all goes to standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from regviewer.registration.progress import Progress


@contextmanager
def run_progress() -> Iterator[Callable[[Progress], None]]:
    """A callback for `register` that draws a bar, if a terminal is there to show it."""
    from tqdm import tqdm

    with tqdm(
        total=1, desc="starting", bar_format="{l_bar}{bar}| {elapsed}", leave=False, disable=None
    ) as bar:

        def show(progress: Progress) -> None:
            bar.set_description(progress.label, refresh=False)
            bar.update(max(0, min(progress.fraction, 1) - bar.n))

        yield show


def print_warnings(sentences: Iterable[str], kind: str = "warning") -> None:
    for sentence in sentences:
        print(f"{kind}: {sentence}", file=sys.stderr)
