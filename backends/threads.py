"""One BLAS thread while a small model is solved. Threads gain nothing there, and two pools' can contend."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Multiplications in a model's largest step. Below, BLAS uses one thread anyway; above, more of them pay.
_LEAST_WORK, _MOST_WORK = 500, 1_000_000


@cache
def _libraries(with_scipy: bool) -> Any:
    """Those loaded so far. SciPy brings a BLAS of its own, so the search is made again once it is there."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """The setting belongs to the process, so the first solve to begin makes it and the last undoes it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: Any = None

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _libraries("scipy.linalg" in sys.modules).limit(limits=1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_LIMIT = _SharedLimit()


@contextmanager
def threads_for(work: float) -> Iterator[None]:
    if not _LEAST_WORK < work < _MOST_WORK:
        yield
        return
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()
