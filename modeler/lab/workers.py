"""Processes that do the computing, so that the page stays alive and any step can be stopped."""

from __future__ import annotations

import _thread
import asyncio
import importlib
import multiprocessing
import os
import queue
import signal
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

from modeler.errors import ModelError
from modeler.installation import secure_backends

_POLL = 0.02  # seconds between asking whether to stop
_PATIENCE = 3.0  # seconds that an interrupted worker gets to answer, before it is killed
_MOST_IDLE = 2
_INTERRUPT = "interrupt"


class Cancelled(Exception):
    """The step was stopped before it had anything to show."""


class Workers:
    """The worker that was used last is used next, since it holds the last solve."""

    def __init__(self) -> None:
        self._idle = [_Worker()]
        self._busy: set[_Worker] = set()

    async def call(self, step: Callable[[Any], Any], request: Any, should_stop: Callable[[], bool]) -> Any:
        """`step(request)` in a worker. Once `should_stop()`, it is interrupted as by Ctrl-C."""
        worker = self._idle.pop() if self._idle else _Worker()
        self._busy.add(worker)
        try:
            answer = await worker.call(step, request, should_stop)
        except BaseException:
            worker.process.kill()
            raise
        finally:
            self._busy.discard(worker)
        self._idle.append(worker)
        if len(self._idle) > _MOST_IDLE:
            self._idle.pop(0).process.kill()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.process.kill()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()
        self._is_ready = False

    async def call(self, step: Callable[[Any], Any], request: Any, should_stop: Callable[[], bool]) -> Any:
        clock = asyncio.get_running_loop().time
        try:
            self._is_ready = self._is_ready or await asyncio.to_thread(self._pipe.recv)
            if should_stop():
                return Cancelled()
            self._pipe.send((step, request))
            reply = asyncio.ensure_future(asyncio.to_thread(self._pipe.recv))
            last_chance = None
            while not (await asyncio.wait([reply], timeout=_POLL))[0]:
                if last_chance is None and should_stop():
                    last_chance = clock() + _PATIENCE
                if last_chance and clock() > last_chance:
                    reply.cancel()
                    raise Cancelled
                if last_chance:
                    self._pipe.send(_INTERRUPT)
            return reply.result()
        except (EOFError, OSError):
            cause = "the process that solves models has ended, perhaps for lack of memory"
            raise ModelError(cause, fix="use smaller sizes, or sparse data") from None


def _serve(pipe: Any) -> None:
    is_armed = False

    def interrupt(_: int, frame: FrameType | None) -> None:
        """Once for each step, and never inside an import, which would leave a module half made."""
        nonlocal is_armed
        if is_armed and not any("importlib" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame)):
            is_armed = False
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    secure_backends(own_process=True)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for module in (
        "modeler.lab.study",
        "scipy.sparse",
        "sympy",
        "matplotlib.figure",
    ):  # while the browser starts
        importlib.import_module(module)
    threading.Thread(target=_listen, args=(pipe, jobs), daemon=True).start()
    answer: Any = True
    with suppress(OSError):
        while True:
            pipe.send(answer)
            step, request = jobs.get()
            try:
                try:
                    is_armed = True
                    answer = step(request)
                finally:
                    is_armed = False
            except KeyboardInterrupt:
                answer = Cancelled()
            except ModelError as error:
                answer = error
            except Exception as error:
                traceback.print_exc()
                cause = f"Modeler failed on this model: {type(error).__name__}"
                answer = ModelError(cause, fix="please report it, with what the terminal shows")


def _listen(pipe: Any, jobs: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            if (message := pipe.recv()) == _INTERRUPT:
                _thread.interrupt_main()
            else:
                jobs.put(message)
    finally:
        os._exit(0)  # the server is gone
