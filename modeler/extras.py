"""Packages that the base install leaves out."""

from __future__ import annotations

import importlib
from typing import Any

from modeler.errors import ModelError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or a refusal that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        fix = f"install it with `pip install 'opt-modeler[{extra}]'`"
        raise ModelError(f"{purpose} needs the package `{module.partition('.')[0]}`", fix=fix) from None
