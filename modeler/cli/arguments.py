"""The commands and their flags."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import modeler
from backends.settings import OPTIONS
from modeler.errors import ModelError, did_you_mean

_COMMON = ("method", "tol", "max_iter", "time_limit", "verbose")


class _Parser(argparse.ArgumentParser):
    """Refuses as the rest of the program does. No flag may be shortened: a later one could clash with it."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise ModelError(message, fix=f"see `{self.prog} --help`")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """`options` holds the solve options that were given, as text."""
    parser = _Parser(
        prog="modeler",
        description="Solve and explain continuous optimisation models, written in the .opt language.",
        epilog="Exit status: 0 solved or verified, 1 not, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"modeler {modeler.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, help: str, usage: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=help, description=help, usage=f"modeler {name} {usage}")

    solve = command("solve", "solve a model", "MODEL [flags]")
    explain = command("explain", "show what is derived from a model, and how it is solved", "MODEL [flags]")
    check = command("check", "find mistakes in models, with or without their data", "MODEL... [--data ...]")
    compare = command("compare", "run every method that applies", "MODEL [flags]")
    verify = command("verify", "check whether a point solves a model", "MODEL --at NAME=VALUE ... [flags]")
    examples = command("examples", "copy the example models to a folder", "DIR")
    lab = command("lab", "edit and solve models on a page in the browser", "[MODEL|FOLDER] [flags]")
    help = "the page reads files only under this folder, or under the model's; by default, the current one"
    lab.add_argument("place", metavar="MODEL|FOLDER", type=Path, nargs="?", default=Path(), help=help)
    lab.add_argument("--port", metavar="N", type=int, default=0, help="by default, any free port")
    lab.add_argument("--no-browser", action="store_true", help="only print the address")
    lsp = command("lsp", "serve an editor, by the Language Server Protocol on standard input and output", "")
    lsp.add_argument("--stdio", action="store_true", help=argparse.SUPPRESS)  # some editors add it
    examples.add_argument("folder", metavar="DIR", type=Path, help="made if need be; no file is overwritten")
    check.add_argument("models", metavar="MODEL", nargs="+", help="an .opt, .mps, .qps or .lp file")
    for each in (solve, explain, compare, verify):
        each.add_argument("model", metavar="MODEL", help="an .opt, .mps, .qps or .lp file")
    for each in (solve, explain, compare, check, verify):
        help = "a number, a list or a file for one param; or a .mat, .npz or .json file of named arrays"
        each.add_argument("--data", metavar="NAME=FILE|VALUE", action="append", default=[], help=help)
    help = "a number, a list or a file for one unknown; or a result saved by `solve --output`"
    verify.add_argument(
        "--at", metavar="NAME=FILE|VALUE", action="extend", nargs="+", required=True, help=help
    )
    verify.add_argument("--tol", metavar="X", default="1e-6", help="relative accuracy asked of the point")
    for each in (solve, verify):
        help = "print the Lagrangian, each condition, and each constraint's slack and multiplier"
        each.add_argument("--kkt", action="store_true", help=help)
    help = "for a linear program: print reduced costs, and the ranges of costs and right-hand sides"
    solve.add_argument("--sensitivity", action="store_true", help=help)
    help = "solve for each value of a param: 1,2,5 or 1..10 or 0..1:11 or 0.01..100:9:log"
    solve.add_argument("--sweep", metavar="NAME=VALUES", action="append", default=[], help=help)
    for each, formats in ((solve, ".json, .csv, .xlsx, .npz or .mat"), (compare, ".json, .csv or .xlsx")):
        each.add_argument("--output", metavar="FILE", type=Path, help=f"also save as {formats}")
        each.add_argument("--plot", metavar="FILE", type=Path, help="draw a picture: .png, .pdf or .svg")
    for each in (solve, verify, compare, explain):
        forms = each.add_mutually_exclusive_group()
        if each is not explain:
            forms.add_argument("--json", action="store_true", help="print one JSON object")
        if each is not compare:
            what = "the report of --kkt or --sensitivity as " * (each is solve)
            forms.add_argument("--latex", action="store_true", help=f"print {what}a LaTeX document")
    for each in (solve, explain, compare):
        _add_options(each)

    words = list(sys.argv[1:] if argv is None else argv)
    _check_command(words[0] if words else "", list(commands.choices))
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        raise _unknown_argument(unknown[0], arguments.command, commands.choices[arguments.command])
    names = (*OPTIONS, "start", "multistart")
    arguments.options = {name: value for name, value in vars(arguments).items() if name in names}
    return arguments


def _add_options(parser: argparse.ArgumentParser) -> None:
    common, rare, tuning = (
        parser.add_argument_group(title, argument_default=argparse.SUPPRESS)
        for title in ("common solve options", "other solve options", "options of single methods")
    )
    for name in (*_COMMON, *(name for name in OPTIONS if name not in _COMMON)):
        option = OPTIONS[name]
        group = common if name in _COMMON else tuning if ": " in option.help else rare  # as in "SGP: ..."
        flag, help = f"--{name.replace('_', '-')}", option.help
        kind: dict[str, Any] = {"metavar": {int: "N", float: "X", str: "NAME"}.get(option.type)}
        if option.type is bool:
            kind = {"action": argparse.BooleanOptionalAction}
        help += f" ({', '.join(option.choices)})" if option.choices else ""
        group.add_argument(flag, help=help.replace("%", "%%"), **kind)
        if "_" in name:  # as Python and models spell it
            group.add_argument(f"--{name}", help=argparse.SUPPRESS, **kind)
    common.add_argument("--start", metavar="FILE", type=Path, help="start from a result saved by --output")
    common.add_argument("--multistart", metavar="N", help="keep the best of N starts")


def _check_command(word: str, commands: list[str]) -> None:
    if word in commands or word.startswith("-"):
        return
    usual = f"choose one of {', '.join(commands)}; see `modeler --help`"
    if not word:
        raise ModelError("a command is needed", fix=usual)
    fix = f"write `modeler solve {word}`" if word.lower().endswith(".opt") else did_you_mean(word, commands)
    raise ModelError(f"there is no command `{word}`", fix=fix or usual)


def _unknown_argument(word: str, command: str, parser: argparse.ArgumentParser) -> ModelError:
    flags = (flag for action in parser._actions for flag in action.option_strings)
    fix = did_you_mean(word.partition("=")[0], flags) if word.startswith("-") else ""
    name = word.partition("=")[0].removeprefix("--")
    if (
        word.startswith("--")
        and name.isidentifier()
        and command not in ("examples", "lab", "lsp")
        and not fix
    ):
        fix = f"if `{name}` is a `param`, write `--data {name}=VALUE`; else see `modeler {command} --help`"
    if "=" in word and not word.startswith("-"):
        fix = f"give each value its own flag, as in `--data {word}`"
    return ModelError(
        f"`modeler {command}` does not take `{word}`", fix=fix or f"see `modeler {command} --help`"
    )
