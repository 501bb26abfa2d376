"""The `modeler` command. Exit status: 0 solved, 1 not solved, 2 bad input."""

from __future__ import annotations

import io
import signal
import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(argv)
    except KeyboardInterrupt:
        _say("interrupted")
        return 1
    except MemoryError:
        _say("error: out of memory\n  help: use smaller sizes, or sparse data")
        return 2
    finally:
        if argv is None:  # the process is ending, and Ctrl-C now would only print a traceback
            signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label that the terminal's code page lacks
    # Imported here, where Ctrl-C is caught: these take most of a small solve's time.
    from modeler.installation import secure_backends

    secure_backends(own_process=argv is None)
    from modeler.cli.arguments import parse_arguments
    from modeler.cli.commands import COMMANDS
    from modeler.cli.streams import complain
    from modeler.errors import ModelError

    try:
        arguments = parse_arguments(argv)
        return COMMANDS[arguments.command](arguments)
    except ModelError as error:
        complain(str(error))
        return 2


def _say(text: str) -> None:
    print(text, file=sys.stderr)
