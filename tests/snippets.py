"""Running the command lines that the documentation and the examples print."""

import os
import re
import shlex
from itertools import takewhile

from modeler.cli import main
from modeler.cli.arguments import parse_arguments


def run_commands(script):
    """Run each `modeler ...` line. It must exit with 0, or with the N of its comment `# exit status N`."""
    for line in script.replace("\\\n", " ").splitlines():
        stated = re.search(r"#.*exit status (\d)", line)
        for command in line.removeprefix("$ ").split("&&"):
            command = re.sub(r"^\s*(\S*python3? -m |\S*/)?modeler\b", "modeler", command).strip()
            if command.startswith("cd ") and os.path.isdir(command[3:]):
                os.chdir(command[3:])
            elif command.startswith("modeler "):
                words = takewhile(lambda word: word[0] not in ">|", shlex.split(command, comments=True))
                assert _status(list(words)[1:]) == (int(stated[1]) if stated else 0), line


def _status(arguments):
    if arguments[0] in ("lab", "lsp"):  # they run until stopped, and have tests of their own
        parse_arguments(arguments)
        return 0
    try:
        return main(arguments)
    except SystemExit as exit:  # `--help` and `--version`
        return exit.code
