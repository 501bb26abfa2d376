"""The one deadline of a solve, which every stage can ask about, and waiting for a solver until it passes."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Answer = TypeVar("Answer")

_POLL = 0.05  # seconds between looks at the clock; on Windows, Ctrl-C cannot end a wait
_GRACE = 0.25  # seconds that a solver gets to finish its iteration and hand back its iterate

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """A limit inside another can only shorten it."""
    ending = math.inf if seconds is None else time.perf_counter() + seconds
    token = _deadline.set(min(ending, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def overtime(seconds: float) -> Iterator[None]:
    """At least this long, for reporting on a run that has used up its time."""
    token = _deadline.set(max(time.perf_counter() + seconds, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return max(_deadline.get() - time.perf_counter(), 0.0)


def check_deadline() -> None:
    if time.perf_counter() >= _deadline.get():
        raise OutOfTime


def interruptibly(run: Callable[[Callable[[], bool]], Answer]) -> Answer:
    """Runs compiled code in a thread, so that the deadline and Ctrl-C need not wait for it.

    `run` is given a function that tells it when to stop. If it does not stop soon, it is left behind.
    """
    stop, done = threading.Event(), threading.Event()
    outcome: list[Any] = [None, None]

    def work() -> None:
        try:
            outcome[0] = run(stop.is_set)
        except BaseException as error:  # raised again in the caller's thread
            outcome[1] = error
        done.set()

    check_deadline()
    threading.Thread(target=work, name="solver", daemon=True).start()
    try:
        while not done.wait(min(_POLL, seconds_left())):
            check_deadline()
    except (OutOfTime, KeyboardInterrupt):
        stop.set()
        done.wait(_GRACE)
        raise
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]
