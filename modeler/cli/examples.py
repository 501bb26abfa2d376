"""Copying the example models out of the package."""

from __future__ import annotations

import os
from pathlib import Path

from modeler.errors import ModelError

_PACKAGE = Path(__file__).parents[1]


def examples_home() -> Path:
    """A wheel carries them inside the package; a checkout has them beside it."""
    home = next(
        (each for each in (_PACKAGE / "_examples", _PACKAGE.parent / "examples") if each.is_dir()), None
    )
    if home is None:
        raise ModelError("this installation has no examples", fix="install `opt-modeler` again")
    return home


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files written, and those left alone because the folder holds other files of their names."""
    home, written, kept = examples_home(), [], []
    for source in sorted(home.rglob("*")):
        relative = source.relative_to(home)
        if not source.is_file() or any(part.startswith((".", "__")) for part in relative.parts):
            continue
        target, content = folder / relative, source.read_bytes()
        try:
            if not os.path.lexists(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("xb") as file:
                    file.write(content)
                written.append(target)
            elif not target.is_file() or target.read_bytes() != content:
                kept.append(target)
        except OSError as error:
            fix = "name a folder that you may write to"
            raise ModelError(f"cannot write {target}: {error.strerror}", fix=fix) from None
    return written, kept
