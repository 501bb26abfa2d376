"""Minimise a smooth function over a convex set, from a model written in the `.opt` language."""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from modeler.comparison import compare
    from modeler.errors import ModelError
    from modeler.explanation import Explanation
    from modeler.model import Model, explain, load, parse, solve
    from modeler.notebook import load_ipython_extension
    from modeler.problem import Problem
    from modeler.result import Result
    from modeler.sweeping import sweep

del annotations

__version__ = "0.1.0"
__all__ = [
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

# Names are imported on first use, so that the command line starts fast and can catch an early Ctrl-C.
_HOMES = {
    "Explanation": "explanation",
    "ModelError": "errors",
    "Problem": "problem",
    "Result": "result",
    "compare": "comparison",
    "load_ipython_extension": "notebook",
    "sweep": "sweeping",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # a type checker would take this to allow any name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'modeler' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"modeler.{_HOMES.get(name, 'model')}"), name)
        return globals()[name]
