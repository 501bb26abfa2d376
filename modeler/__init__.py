"""Continuous optimisation, from a model written in the `.opt` language."""

from __future__ import annotations

import contextlib as _contextlib
import importlib as _importlib
import os.path as _path
import sys as _sys
import typing as _typing

if _typing.TYPE_CHECKING:
    from modeler.api.comparison import compare
    from modeler.api.explanation import Explanation
    from modeler.api.model import Model, explain, load, parse, solve
    from modeler.api.notebook import load_ipython_extension
    from modeler.api.problem import Problem
    from modeler.api.sweeping import sweep
    from modeler.certificate.record import Certificate
    from modeler.errors import ModelError
    from modeler.report.result import Result

del annotations

__version__ = "0.1.0"
__all__ = [
    "Certificate",
    "Explanation",
    "Model",
    "ModelError",
    "Problem",
    "Result",
    "compare",
    "explain",
    "load",
    "load_ipython_extension",
    "parse",
    "solve",
    "sweep",
]

_HOMES = {
    "Certificate": "certificate.record",
    "Explanation": "api.explanation",
    "ModelError": "errors",
    "Problem": "api.problem",
    "Result": "report.result",
    "compare": "api.comparison",
    "load_ipython_extension": "api.notebook",
    "sweep": "api.sweeping",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # a type checker would take this to allow any name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'modeler' has no attribute {name!r}")
        if name != "ModelError":
            _importlib.import_module("modeler.installation").secure_backends()
        globals()[name] = getattr(_importlib.import_module(f"modeler.{_HOMES.get(name, 'api.model')}"), name)
        return globals()[name]

    # A program pays for the import here, and not within its first solve. The command imports what it needs
    # later, where it can catch Ctrl-C. A clash with a user's `backends` is reported on first use.
    if _path.basename(next(iter(_sys.argv), "")).removesuffix(".exe") not in ("modeler", "-m"):
        with _contextlib.suppress(__getattr__("ModelError")):
            __getattr__("solve")
