"""Sizes past which input is refused, before anything is allocated for it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from modeler.errors import ModelError

MAX_MODEL_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_EXPANDED_PARTS = 500_000  # numbers, names and operations that the calls of a model's functions come to
MAX_INDEX_COMBINATIONS = 50_000_000
MAX_SINGLE_STEPS = 20_000  # index combinations whose body is no array operation
MAX_ENTRIES = 500_000_000
MAX_REPEATED_PRODUCTS = 10_000  # that one `let` stands for, where they cannot be merged into a matrix

# A solve's peak, in arrays the size of the unknowns: 10 to 13 for a separable quadratic, 24 on
# a simplex, and 28 to 31 with Newton steps. The route is not known when the unknowns are declared.
WORKING_COPIES = 32

_SMALLER = "use smaller sizes, or sparse data"
_CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _machine_bytes() -> int:
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_CAPS:
        with suppress(OSError, ValueError):  # no container, or one without a cap
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


def _spare_bytes() -> float:
    """What this process can still get. Only Linux tells what it holds already, and Windows tells nothing."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    mapped = resident = 0
    with suppress(OSError), open("/proc/self/statm", "rb") as usage:
        mapped, resident = (int(pages) * resource.getpagesize() for pages in usage.read().split()[:2])
    spare, cap = _machine_bytes() - resident, resource.getrlimit(resource.RLIMIT_AS)[0]
    return max(0, spare if cap == resource.RLIM_INFINITY else min(spare, cap - mapped))


def check_entries(count: float, what: str, copies: int = 2) -> None:
    """Refuse a dense array of `count` numbers, of which `copies` will be alive at once."""
    if count > MAX_ENTRIES:
        raise _too_large(what, count, f"the limit is {MAX_ENTRIES:.3g}")
    check_memory(count, what, copies)


def check_memory(count: float, what: str, copies: int = 1) -> None:
    """The same for numbers spread over many arrays, which only the memory limits."""
    if count * copies >= 1_000_000 and count > (room := _spare_bytes() / (8 * copies)):
        raise _too_large(what, count, f"the limit in the memory left is {room:.3g}")


@contextmanager
def refusing_exhaustion() -> Iterator[None]:
    """For what no estimate foresees, such as the fill of a factorisation."""
    try:
        yield
    except MemoryError:
        raise ModelError("the model is too large: the memory ran out", fix=_SMALLER) from None


def _too_large(what: str, count: float, limit: str) -> ModelError:
    cause = f"{what} is too large: {count:.3g} numbers, where {limit}"
    return ModelError(cause, fix=_SMALLER)
