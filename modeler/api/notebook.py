"""The `%%opt` cell magic."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from modeler.api.model import Model
from modeler.errors import ModelError
from modeler.pipeline.options import Options
from modeler.report.result import Result
from modeler.syntax import tree

_FLAGS = {"--explain", "--kkt", "--sensitivity"}
_USAGE = (
    "write `%%opt [NAME] [--explain | --kkt | --sensitivity] [OPTION=VALUE ...]`, "
    "as in `%%opt result tol=1e-8`"
)


def load_ipython_extension(shell: Any) -> None:
    """What `%load_ext modeler` calls."""

    def opt(line: str, cell: str) -> Any:
        """Solve the model in this cell, taking each `param` from the variable of its name.

        %%opt [NAME] [--explain | --kkt | --sensitivity] [OPTION=VALUE ...]

        NAME is a variable to keep the result in. With --explain, the model is explained and not solved.
        With --kkt or --sensitivity, that report is shown, and NAME keeps the result all the same.
        """
        return _run_cell(line, cell, shell.user_ns)

    # IPython would otherwise evaluate `{...}` and `$name` in the line.
    opt._ipython_magic_no_var_expand = True  # type: ignore[attr-defined]
    shell.register_magic_function(opt, magic_kind="cell", magic_name="opt")


def _run_cell(line: str, cell: str, variables: dict[str, Any]) -> Any:
    target, flags, options = _read_line(line, variables)
    model = Model("\n" + cell, "<cell>")  # the first line of the cell is the magic's
    names = [s.name.name for s in model._program.statements if isinstance(s, tree.Param | tree.IndexSet)]
    # Functions, classes and modules are not data: `from math import gamma` must not hide a default.
    data = {name: variables[name] for name in names if name in variables and _could_be_data(variables[name])}
    problem = model.bind(data)
    answer = problem.explain(**options) if "--explain" in flags else problem.solve(**options)
    if target:
        variables[target] = answer
    if isinstance(answer, Result) and flags:
        tol = Options(model._program, options).settings.tol
        return problem._reports(answer, tol, "--kkt" in flags, "--sensitivity" in flags) or answer
    return answer


def _could_be_data(value: Any) -> bool:
    return hasattr(value, "matvec") or not (callable(value) or isinstance(value, ModuleType))


def _read_line(line: str, variables: Mapping[str, Any]) -> tuple[str, set[str], dict[str, Any]]:
    try:
        words = shlex.split(line, comments=True)
    except ValueError:
        raise ModelError("a quotation after `%%opt` is not closed", fix=_USAGE) from None
    target, options = "", {}
    for word in words:
        name, equals, value = word.partition("=")
        if equals and name.isidentifier() and value:
            options[name] = _option_value(name, value, variables)
        elif word.isidentifier() and not target:
            target = word
        elif word not in _FLAGS:
            raise ModelError(f"`%%opt` cannot read `{word}`", fix=_USAGE)
    if "--explain" in (flags := _FLAGS.intersection(words)) and len(flags) > 1:
        raise ModelError("`--explain` solves nothing, so it goes with no other report", fix=_USAGE)
    return target, flags, options


def _option_value(name: str, text: str, variables: Mapping[str, Any]) -> Any:
    """A number, a truth value or a word. Options that take objects name a variable."""
    if name in ("start", "callback", "executor") and text in variables:
        return variables[text]
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
