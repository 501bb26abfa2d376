"""The last steps that a person would take with a gradient: share factors, cancel, and symmetrise."""

from __future__ import annotations

from collections.abc import Hashable

from modeler.explaining.arrays import call, is_guarded, matmul, rebuilt, transpose
from modeler.explaining.terms import (
    ONE,
    Term,
    add,
    filled,
    monomial,
    number,
    product,
    split_scalars,
    summands,
)

_MOST_TIDIED = 5000  # parts of a formula; nobody reads a longer one
_MOST_EXPANDED = 120


def symmetrised(gradient: Term) -> Term:
    """`(G + G') / 2`, taken only of the terms that are not symmetric already."""
    if transpose(gradient) == gradient:
        return gradient
    scale, gradient = split_scalars(gradient)
    parts = dict.fromkeys(summands(gradient))
    even = [part for part in parts if transpose(part) in parts]
    uneven = add(part for part in parts if transpose(part) not in parts)
    factor, uneven = split_scalars(uneven)
    return scale * add([*even, (uneven + transpose(uneven)) * factor / 2])


def tidied(term: Term) -> Term:
    if term.size > _MOST_TIDIED or not term.varies:
        return term
    term = rebuilt(term, [tidied(arg) for arg in term.args])
    if term.kind in ("sum", "product") and term.size <= _MOST_EXPANDED:
        expanded = _expanded(term, 2)
        if expanded.size <= 0.7 * term.size:  # only where much cancels, since expanding loses digits
            term = expanded
    return _shared(_merged(term)) if term.kind == "sum" else term


def _expanded(term: Term, rounds: int) -> Term:
    """Products multiplied out over their longest sum. A mere multiple of a sum stays as written."""
    parts = []
    for part in summands(term):
        sums = [base for base, exponent in monomial(part)[1].items() if base.kind == "sum" and exponent == 1]
        if not sums or not rounds or len(monomial(part)[1]) == 1:
            parts.append(part)
            continue
        chosen = max(sums, key=lambda each: each.size)
        parts += [_expanded(part / chosen * each, rounds - 1) for each in chosen.args]
    return filled(add(parts), term.shape)


def _merged(total: Term) -> Term:
    """`A' @ u + A' @ v` as `A' @ (u + v)`, and likewise for terms under one condition."""
    groups: dict[Hashable, list[tuple[Term, Term]]] = {}
    for part in total.args:
        scale = split_scalars(part)[0] if part.shape else number(monomial(part)[0])
        core = part / scale
        if core.kind == "matmul" and core.args[1].varies:
            key: Hashable = "matmul", core.args[0], frozenset(monomial(scale)[1].items())
        elif is_guarded(core):
            key = "ifelse", core.args[0]
        else:
            key = part
        groups.setdefault(key, []).append((scale, core))
    return filled(add(map(_joined, groups.values())), total.shape)


def _joined(group: list[tuple[Term, Term]]) -> Term:
    scale, first = group[0]
    if len(group) == 1:
        return scale * first
    inside = tidied(add(own * core.args[1] for own, core in group))
    return (
        matmul(first.args[0], inside)
        if first.kind == "matmul"
        else call("ifelse", first.args[0], inside, first.args[2])
    )


def _shared(total: Term) -> Term:
    """`a / m + b / m` as `(a + b) / m`."""
    if total.kind != "sum":
        return total
    first, *others = [monomial(part)[1] for part in total.args]
    common = {
        base: exponent
        for base, exponent in first.items()
        if not base.shape and all(other.get(base) == exponent for other in others)
    }
    factor = product(ONE.tag, common)
    return factor * add(part / factor for part in total.args) if common else total
