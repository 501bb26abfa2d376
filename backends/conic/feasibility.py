"""Whether a form has a point."""

from __future__ import annotations

from backends.conic.prepared import Prepared
from backends.conic_form import ConicForm
from backends.sets.base import EmptySet, ProjectionFailed


def is_feasible(form: ConicForm) -> bool | None:
    """True if a point is found, False if it is proved that there is none, and `None` otherwise."""
    try:
        Prepared(form)
    except EmptySet:
        return False
    except ProjectionFailed:
        return None
    return True
