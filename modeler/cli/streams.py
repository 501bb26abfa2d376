"""Writing to streams that may be closed, full or read by a terminal."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from modeler.errors import ModelError
from modeler.report.cells import printable
from modeler.report.progress import StatusLine


def show(text: str) -> None:
    """Print a result. A reader that has left, as `head` does, is no error."""
    try:
        _write(sys.stdout, text)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the second
            raise ModelError(f"cannot write to standard output: {error.strerror}") from None


def complain(text: str) -> None:
    with contextlib.suppress(OSError):
        _write(sys.stderr, "\n".join(map(printable, text.split("\n"))))


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        print(text, file=stream, flush=True)
    except OSError:
        # Python flushes the stream again as it exits, and would report the failure then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


@contextlib.contextmanager
def status_line(wanted: bool) -> Iterator[StatusLine | None]:
    """A callback that shows progress, if a person is watching."""
    line = StatusLine() if wanted and sys.stderr is not None and sys.stderr.isatty() else None
    try:
        yield line
    finally:
        if line:
            line.clear()
