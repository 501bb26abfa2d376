"""Finding `grammar` and `backends`, installed beside `modeler` under names that a user may also use."""

from __future__ import annotations

import importlib.util
import sys
import threading
from pathlib import Path

from modeler.errors import ModelError

_HOME = Path(__file__).parents[1]
_BACKENDS = _HOME / "backends" / "__init__.py"
_LOADING = threading.Lock()

GRAMMAR = _HOME / "grammar" / "opt.lark"  # read by its path, so the name `grammar` is never imported


def secure_backends(own_process: bool = False) -> None:
    """Make sure that `import backends` finds ours. The command's own process has no other use for it."""
    with _LOADING:
        loaded = sys.modules.get("backends")
        spec = None if loaded else importlib.util.find_spec("backends")
        found = getattr(loaded, "__file__", None) or (spec and spec.origin)
        if found and Path(found).resolve() == _BACKENDS.resolve():
            return
        # A folder without `__init__.py` yields to a package, as it does when ours is on the path.
        if not loaded and (own_process or not found):
            ours = importlib.util.spec_from_file_location("backends", _BACKENDS)
            assert ours and ours.loader
            sys.modules["backends"] = module = importlib.util.module_from_spec(ours)
            ours.loader.exec_module(module)
            return
    place = Path(found or next(iter(getattr(loaded, "__path__", ())), "backends"))
    place = place.parent if place.name == "__init__.py" else place
    raise ModelError(
        f"{place} hides Modeler's own package `backends`",
        note="Python can import only one module of that name, and it finds this one first",
        fix=f"rename it, for example to `my_backends{place.suffix}`, and change your imports to match",
    )
