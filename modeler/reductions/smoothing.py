"""Chooses the cheapest sound way to remove an objective's kinks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from modeler.calculus.convexity import Prover
from modeler.calculus.definiteness import ROUNDING, is_psd
from modeler.calculus.hessians import core_of
from modeler.calculus.quadratic import Split
from modeler.calculus.smoothness import exposed, increasing_in, is_nonsmooth, without_inactive_kinks
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel
from modeler.expressions.nodes import Apply, Node, Power, in_order
from modeler.recognition.refusals import NotConvex
from modeler.recognition.violation import violation
from modeler.reductions.kinks import Epigraph, SmoothForm, SplitSigns, Squared
from modeler.reductions.norms import is_norm, sole_root


def smooth_form(model: BoundModel, minimised: Node, prover: Prover, is_box: bool) -> SmoothForm:
    """`prover` works on bounds that hold on the feasible set; `is_box` says that they are the whole set."""
    form = SmoothForm(model.point, minimised, _smooth_tie_break(model, prover))
    if not may_have_kinks(minimised):
        return form
    form.objective = objective = without_inactive_kinks(minimised, prover.ranges)
    sole = sole_root(objective, prover)
    if sole and not any(map(is_nonsmooth, exposed(objective))):
        return Squared(form, *sole)
    kinks = _outermost_kinks(model, objective, prover)
    if not kinks:
        return form
    separable = _separable(kinks, model.point.size) if is_box and not prover.symmetry.unknowns else None
    return SplitSigns(form, *separable, prover.ranges.box) if separable else Epigraph(form, kinks)


def may_have_kinks(objective: Node) -> bool:
    return any(is_nonsmooth(node) or _is_root(node) for node in in_order([objective]))


def _is_root(node: Node) -> bool:
    return isinstance(node, Power) and 0 < node.exponent < 1


def _smooth_tie_break(model: BoundModel, prover: Prover) -> Node | None:
    if model.tie_break is None:
        return None
    tie_break = without_inactive_kinks(model.tie_break, prover.ranges)
    if sole := sole_root(tie_break, prover):
        tie_break = sole[1].operand
    fix = "write `then minimize norm(x)`, `sumsq(x - c)` or another smooth, strongly convex expression"
    for node in exposed(tie_break):
        if is_nonsmooth(node) or is_norm(node, prover):
            raise ModelError("`then minimize` needs a smooth expression, and this has a kink", node.span, fix)
    if algebra.is_affine(tie_break) or not prover.is_convex(tie_break):
        cause = "`then minimize` needs a strongly convex expression, and this cannot be shown to be one"
        raise ModelError(cause, model.tie_break_span, fix)
    return tie_break


def _outermost_kinks(model: BoundModel, objective: Node, prover: Prover) -> list[Node]:
    """The kinks to rewrite. A norm that cannot be is left alone: it is smooth but at one point."""
    candidates = [
        node
        for node in exposed(objective)
        if is_nonsmooth(node) or (is_norm(node, prover) and not _stays_positive(model, node, prover))
    ]
    rising = increasing_in(objective, candidates, prover.ranges) if candidates else set()
    kinks, reached = [], {objective}
    for node in reversed(in_order([objective])):
        if node not in reached:
            continue
        if node in rising and prover.is_convex(node):
            kinks.append(node)
        elif is_nonsmooth(node) and node in candidates:
            raise _refusal(model, node, node in rising)
        else:
            reached.update(node.children)
    return kinks[::-1]


def _refusal(model: BoundModel, kink: Node, rising: bool) -> ModelError:
    if rising:
        note = "what is inside it is not linear, nor convex in a way that keeps the kink convex"
    else:
        note = (
            "the objective can gain by raising a convex kink or lowering a concave one. A model need not be "
            "convex, but no method here takes such a kink in the objective"
        )
    return NotConvex(
        "this kink cannot be rewritten as a smooth problem",
        kink.span or model.objective_span,
        "use a smooth stand-in, such as `sqrt(t^2 + 1e-6)` for `abs(t)`, `softplus` for `pos`, "
        "or `logsumexp` for `max`; or fix the sign of the argument with a constraint",
        note,
    )


def _stays_positive(model: BoundModel, root: Node, prover: Prover) -> bool:
    """Whether a norm is never zero on the feasible set, as a portfolio's volatility is not."""
    [inner] = root.children
    if np.all(algebra.offset_of(inner) > 0) and not any(map(algebra.is_affine, inner.children)):
        return True
    origin = np.zeros(model.point.size)
    if inner.size == 1 and (split := Split(inner, origin.size)).rest is None:
        centred = not split.gradient(split.factors(origin)).any()
        if centred and violation(list(model.unknowns.values()), model.constraints, origin) > 0:
            core = core_of(split.hessian)
            matrix = core[1] if core else split.hessian.matrix() if origin.size <= 2000 else None
            if matrix is not None and matrix.shape[0] == origin.size and np.all(matrix.diagonal() > 0):
                return is_psd(matrix, -ROUNDING)
    return bool(np.all(prover.ranges[inner][0] > 0))


def _separable(kinks: Sequence[Node], size: int) -> tuple[dict[Node, tuple[Array, Array]], Array] | None:
    """The entries and slopes of each kink, and where each entry's kink is, if each reads single entries."""
    found: dict[Node, tuple[Array, Array]] = {}
    middle = np.full(size, np.nan)
    for kink in kinks:
        if not (
            isinstance(kink, Apply)
            and algebra.is_affine(kink.operand)
            and not algebra.is_constant(kink.operand)
        ):
            return None
        [of] = algebra.as_linear(kink.operand).terms.values()
        if of.opaque or of.cost > 4 * of.rows + size:
            return None
        rows = of.sparse()
        if np.any(np.diff(rows.indptr) != 1):
            return None
        entries, places = rows.indices.astype(np.intp), -algebra.offset_of(kink.operand) / rows.data
        middle[entries] = np.where(np.isnan(middle[entries]), places, middle[entries])
        if np.any(middle[entries] != places):
            return None
        found[kink] = entries, rows.data
    return found, np.nan_to_num(middle) + 0.0
