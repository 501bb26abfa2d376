"""Deals conditions into layers within which none share an entry, so that each layer is an easy set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modeler.recognition.bounds import has_finite
from modeler.recognition.forms import disjoint_rows
from modeler.recognition.normal import NormalForm

_MOST_LAYERS = 40
_MOST_CONDITIONS = 20_000


def layers(form: NormalForm) -> list[NormalForm] | None:
    """Forms whose sets have the form's set as their intersection; `None` if that takes too many."""
    rows, norms = form.rows, form.norms
    if form.lifted or rows.count + norms.count > _MOST_CONDITIONS:
        return None
    bare = form.unbounded()
    found = [replace(bare.keeping(), wholes=(whole,)) for whole in form.wholes]
    for forms, are_rows in ((norms.touched(), False), (rows.forms, True)):
        left = np.ones(forms.count, dtype=bool)
        while left.any():
            if len(found) > _MOST_LAYERS:
                return None
            chosen = disjoint_rows(forms, np.flatnonzero(left), np.zeros(form.size, dtype=bool))
            found.append(bare.keeping(rows=chosen) if are_rows else bare.keeping(norms=chosen))
            left &= ~chosen
    # The bounds go with the last rows, since a box cut by disjoint rows is still easy.
    if rows.count:
        found[-1] = replace(found[-1], lower=form.lower, upper=form.upper)
    elif not found or has_finite(form.lower) or has_finite(form.upper):
        found.append(form.keeping())
    return found
