"""The Lagrangian `f - y' (left - right)`, with multipliers in the sign of `duals`: formula and gradient."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from backends.arrays import Array
from modeler.calculus.compiled import Compiled
from modeler.calculus.objective import Evaluator, ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel
from modeler.kkt.written import Written
from modeler.recognition.bounds import no_bounds
from modeler.report.document import Formula, Section
from modeler.syntax import tree
from modeler.syntax.latex import to_latex
from modeler.syntax.printing import to_text

_MOST_TERMS = 24


def lagrangian_section(program: tree.Program, model: BoundModel, written: Sequence[Written]) -> Section:
    objective = next(each.value for each in program.statements if isinstance(each, tree.Objective))
    taken = {*model.data, *model.unknowns, *model.lets}
    stems = ("lambda", "mu", "nu", "y", "multiplier")
    stem = next((s for s in stems if not any(name.startswith(s) for name in taken)), "price")
    stated = [each for each in written if each.link]
    terms, legend = _summands(objective), []
    for count, each in enumerate(stated[:_MOST_TERMS], 1):
        terms.append(_term(each, tree.Name(objective.span, symbol := f"{stem}_{count}")))
        legend.append((symbol, each.title, _sign(each)))
    signs, parts = zip(*terms, strict=True)
    whole = tree.Sum(objective.span, signs, parts) if len(terms) > 1 else objective
    more = len(stated) > _MOST_TERMS
    formula = Formula(
        f"L = {to_text(whole)}{' - ...' * more}", f"L = {to_latex(whole)}" + r" - \cdots" * more
    )
    paragraphs = [
        "Each multiplier is the rate at which the optimal value grows with its right-hand side."
    ] * bool(legend)
    unstated = dict.fromkeys(each.title for each in written if not each.link)
    paragraphs += [f"`{title}` is left out of the formula, but counts below." for title in unstated]
    columns = dict(
        zip(("multiplier", "constraint", "sign"), map(list, zip(*legend, strict=True)), strict=False)
    )
    return Section("Lagrangian", paragraphs, formula, columns)


def _sign(each: Written) -> str:
    assert each.link
    if each.is_equation:
        return "any"
    order = (">>", "<<") if each.link.operators[0] in (">>", "<<") else (">=", "<=")
    return f"{order[each.price_sign < 0]} 0"


def _summands(expr: tree.Expr) -> list[tuple[int, tree.Expr]]:
    return list(zip(expr.signs, expr.terms, strict=True)) if isinstance(expr, tree.Sum) else [(1, expr)]


def _term(each: Written, symbol: tree.Expr) -> tuple[int, tree.Expr]:
    assert each.link
    (left, right), span, loops = each.link.operands, each.link.span, each.statement.loops
    signs, parts = zip(*_summands(left), (-1, right), strict=True)
    sign, body = -1, tree.Sum(span, signs, parts) if not _is_zero(right) else left
    if _is_zero(left):
        sign, body = 1, right
    is_array = each.excess.size > 1
    if loops:
        is_array = any(each.model.shapes.get(side) for side in (left, right))
        axes = len(each.constraint.shape) - len(loops.targets) if is_array else 0
        symbol = tree.Index(span, symbol, (*loops.names, *[tree.Colon(span)] * axes))
    term = tree.Call(span, "dot", (symbol, body)) if is_array else tree.Binary(span, "*", symbol, body)
    return sign, tree.Reduction(span, "sum", term, loops) if loops else term


def _is_zero(expr: tree.Expr) -> bool:
    return isinstance(expr, tree.Number) and expr.value == 0


def lagrangian_gradient(
    model: BoundModel, written: Sequence[Written], multipliers: Sequence[Array]
) -> Callable[[Array], Array]:
    """As a function of the point. `multipliers` are a certificate's."""
    parts = [model.objective]
    for each, weights in zip(written, multipliers, strict=True):
        if (used := np.flatnonzero(weights)).size:
            weighted = algebra.scale(algebra.pick(each.excess, used), weights[used])
            parts.append(algebra.scale(algebra.total(weighted), -1.0 if model.maximize else 1.0))
    size = model.point.size
    compiled = Compiled(algebra.add(parts), size, Symmetry(model.unknowns.values()))
    return Evaluator(ModelObjective(compiled, Ranges(*no_bounds(size)))).gradient
