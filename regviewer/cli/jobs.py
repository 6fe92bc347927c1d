"""What the commands that run many registrations share: where the jobs run, and their progress bar."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock

from regviewer.runner import Report, Workers


def add_worker_arguments(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, default=0, metavar="N", help="jobs at a time (default: by cores and memory)")
    where("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask cluster, such as tcp://host:8786")


def workers_of(arguments: Namespace, processes: bool = False) -> Workers:
    return Workers(arguments.workers, arguments.scheduler, processes)


@contextmanager
def job_progress(noun: str, names: Sequence[str], logged: bool = True) -> Iterator[Report]:
    """One bar that names the job under way. Without a terminal, a line for each job that ends, if `logged`."""
    from tqdm import tqdm

    shares, ended, lock = [0.0] * len(names), set[int](), Lock()
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=len(names), desc="starting", bar_format=layout, leave=False, disable=None) as bar:

        def show(number: int, share: float) -> None:
            with lock:
                ended.update([number] * (share >= 1))
                text = f"{noun} {printable(names[number])} ({len(ended)} of {len(names)} done)"
                bar.set_description(text, refresh=False)
                bar.update(share - shares[number])
                shares[number] = share
                if bar.disable and logged and share >= 1:
                    print(text, file=sys.stderr, flush=True)

        yield show


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
