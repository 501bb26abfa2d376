"""Sizes past which input is refused, before anything is allocated for it."""

from __future__ import annotations

import os
import sys

from modeler.errors import ModelError

MAX_MODEL_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_INDEX_COMBINATIONS = 50_000_000
MAX_SINGLE_STEPS = 20_000  # index combinations whose body is no array operation
MAX_ENTRIES = 500_000_000

# A method holds about this many arrays the size of the unknowns.
WORKING_COPIES = 12


def memory_bytes() -> float:
    """The machine's memory, or the cap on this process if that is lower."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return physical if cap == resource.RLIM_INFINITY else min(physical, cap)


def check_entries(count: float, what: str, copies: int = 2) -> None:
    """Refuse a dense array of `count` numbers, of which `copies` will be alive at once."""
    if count < 100_000:
        return
    allowed = min(MAX_ENTRIES, memory_bytes() / (8 * copies))
    if count > allowed:
        raise ModelError(
            f"{what} is too large: {count:.3g} numbers, where the limit in this memory is {allowed:.3g}",
            fix="use smaller sizes, or sparse data",
        )
