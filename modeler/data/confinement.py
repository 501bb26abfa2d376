"""Keeping the files that a model names under one folder, for a caller that serves models to a browser."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from modeler.errors import ModelError

_root: ContextVar[Path | None] = ContextVar("root", default=None)


@contextmanager
def confined_to(folder: Path) -> Iterator[None]:
    token = _root.set(folder)
    try:
        yield
    finally:
        _root.reset(token)


def is_under(path: Path, folder: Path) -> bool:
    """Once `..` and symbolic links are followed."""
    if path.drive.casefold() != folder.drive.casefold():  # resolving a Windows share would contact it
        return False
    try:
        return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))
    except (OSError, ValueError):
        return False


def is_barred(path: Path) -> bool:
    return (root := _root.get()) is not None and not is_under(path, root)


def check_confinement(path: Path) -> None:
    """Comes before any look at the file, so that a refusal does not tell whether it exists."""
    if is_barred(path):
        raise ModelError(
            f"`{path.name}` lies outside the folder {_root.get()}",
            fix="copy the file into that folder, or start `modeler lab` on a folder that holds both",
        )
