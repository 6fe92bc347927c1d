"""Compiled kernels, and the thread pool that runs them.

Work is cut into chunks whose number depends on its size alone, and partial results come back in
order. A result therefore has the same bits on any number of threads.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")

MOST_CHUNKS = 8
# Waking a thread costs about as much as this many simple steps, so less work is not worth sharing.
SMALLEST_CHUNK = 16_384
# Everything but the assumption that NaN and infinity never occur: images do hold them.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

_pool = ThreadPoolExecutor(MOST_CHUNKS, thread_name_prefix="regviewer-kernel")
_inside_chunk = threading.local()
_threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class kernel:
    """Decorator: a numba function that releases the GIL and is cached on disk.

    numba is imported at the first call. A kernel may call other kernels of its own file only,
    since the cache does not notice a change in another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    @cached_property
    def _compiled(self) -> Any:
        import platformdirs

        numba = import_module("numba")

        # The user's own folder is writable even where the installation is not.
        numba.config.CACHE_DIR = numba.config.CACHE_DIR or platformdirs.user_cache_dir("regviewer")
        options = {"fastmath": FAST_MATH, "error_model": "numpy", "forceinline": True}
        return numba.njit(self._function, nogil=True, cache=True, no_cfunc_wrapper=True, **options)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks for when another kernel calls this one."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def set_threads(count: int) -> None:
    """Use at most this many threads from now on."""
    global _threads
    _threads = max(1, count)


def thread_count() -> int:
    return _threads


def in_chunks(function: Callable[..., T], count: int, *arguments: Any, cost: int = 1) -> list[T]:
    """Call `function(*arguments, start, stop)` over pieces of `range(count)`; return the results in order.

    `cost` is the rough number of voxels that one item stands for.
    """
    chunks = max(1, min(MOST_CHUNKS, count, count * cost // SMALLEST_CHUNK))
    spans = list(pairwise(count * number // chunks for number in range(chunks + 1)))
    helpers = min(_threads, chunks) - 1
    if not helpers or getattr(_inside_chunk, "busy", False):
        return [function(*arguments, *span) for span in spans]

    results: list[Any] = [None] * chunks
    waiting = iter(list(enumerate(spans)))

    def work() -> None:
        _inside_chunk.busy = True
        try:
            for number, span in waiting:
                results[number] = function(*arguments, *span)
        finally:
            _inside_chunk.busy = False

    # The caller works too, so the window's redraw never queues behind a registration.
    futures = [_pool.submit(work) for _ in range(helpers)]
    work()
    for future in futures:
        if not future.cancel():
            future.result()
    return results


def side_by_side(*jobs: Callable[[], T]) -> list[T]:
    """Run independent jobs on the pool, and return their results in order."""
    pieces = in_chunks(
        lambda start, stop: [job() for job in jobs[start:stop]], len(jobs), cost=SMALLEST_CHUNK
    )
    return [result for piece in pieces for result in piece]


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS would fight our pool for the cores, and its sums depend on how many it gets."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
