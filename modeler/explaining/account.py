"""What an explanation says, before it is laid out. In its sentences, model text stands between backticks."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from modeler.certificate.wording import not_proved
from modeler.explaining.choice import Choice
from modeler.explaining.gradient import Gradient
from modeler.explaining.proofs import chain_of_rules, why_convex
from modeler.explaining.readings import readings
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, sides
from modeler.pipeline.compiling import CompiledProblem
from modeler.syntax import tree

MOST_LISTED = 12  # constraints, definitions, unknowns, data or terms

_STATEMENTS = {tree.Constraint: "constraints", tree.Let: "definitions", tree.Var: "unknowns"}
_SETS = {
    "free": "no constraint",
    "box": "each entry has its own bounds",
    "halfspace": "one linear inequality",
    "affine": "linear equations",
    "simplex": "nonnegative entries with a limit on their total",
    "knapsack": "a box cut by one linear condition",
    "l1_ball": "a limit on a sum of absolute values",
    "l2_ball": "a limit on the distance from a point",
    "lp_ball": "a limit on a p-norm",
    "group_ball": "a limit on a sum of the lengths of groups of entries",
    "ellipsoid": "a limit on a convex quadratic",
    "second_order_cone": "a norm is at most a linear term",
    "monotone": "the entries are in order",
    "psd": "symmetric with no negative eigenvalue",
    "spectrahedron": "positive semidefinite with a given trace",
    "correlation": "positive semidefinite with a unit diagonal",
    "nuclear_ball": "a limit on the sum of the singular values",
    "spectral_ball": "a limit on the largest singular value",
    "sdd": "symmetric and diagonally dominant",
    "transport": "nonnegative with given row and column sums",
    "polyhedron": "several linear conditions",
    "intersection": "several convex conditions at once",
}


@dataclass(frozen=True)
class Account:
    symbol: str  # for the objective
    program: tree.Program  # without the statements that are too many to show
    model_notes: list[str]
    gradient: Gradient
    unknowns: list[str]  # those whose gradient is shown
    sections: dict[str, list[str]]  # paragraphs, by heading


def account_of(
    program: tree.Program, prepared: CompiledProblem, gradient: Gradient, choice: Choice
) -> Account:
    counts = Counter[type]()
    shown = []
    for statement in program.statements:
        counts[type(statement)] += 1
        if counts[type(statement)] <= MOST_LISTED:
            shown.append(statement)
    left_out = [
        f"{counts[kind] - MOST_LISTED} more {what}"
        for kind, what in _STATEMENTS.items()
        if counts[kind] > MOST_LISTED
    ]
    notes = [f"Not shown: {', '.join(left_out)}."] if left_out else []
    with np.errstate(all="ignore"):
        sections = {
            "Reductions": list(filter(None, choice.reductions or [prepared.form.note])),
            "Lipschitz constant": _lipschitz(prepared, choice),
            "Concavity" if prepared.model.maximize else "Convexity": _convexity(prepared)
            + _convex_constraints(prepared),
            "Feasible set": _sets(prepared, choice),
            "Method": _method(prepared, choice),
        }
    model = prepared.model
    symbols = (
        each for each in "fFJ" if not any(each in names for names in (model.data, model.unknowns, model.lets))
    )
    return Account(
        next(symbols, "objective"),
        replace(program, statements=tuple(shown)),
        notes + _sizes(program, model) + readings(model),
        gradient,
        list(model.unknowns)[:MOST_LISTED],
        {heading: paragraphs for heading, paragraphs in sections.items() if paragraphs},
    )


def _listed(phrases: list[str]) -> str:
    more = [f"and {len(phrases) - MOST_LISTED} more"] if len(phrases) > MOST_LISTED else []
    return ", ".join(phrases[:MOST_LISTED] + more)


def _sizes(program: tree.Program, model: BoundModel) -> list[str]:
    defined = {statement.name.name for statement in program.statements if isinstance(statement, tree.Let)}
    phrases = [f"`{name}` (a set of {len(members):,})" for name, members in model.sets.items()]
    for name, data in model.data.items():
        if name not in defined:
            shape, sparse = data.values.shape, ", sparse" * hasattr(data.values, "nnz")
            size = (
                " by ".join(map(str, shape)) + sparse if shape[1:] else f"length {shape[0]}" if shape else ""
            )
            phrases.append(f"`{name}` ({size})" if shape else f"`{name}` = {float(data.values):.6g}")
    count = sum(
        (each.size + each.shape[0]) // 2 if each.symmetric else each.size for each in model.unknowns.values()
    )
    unknowns = f"There are {count:,} unknown numbers." if count > 1 else "There is one unknown number."
    return [f"{unknowns} The data: {_listed(phrases)}." if phrases else unknowns]


def _lipschitz(prepared: CompiledProblem, choice: Choice) -> list[str]:
    # Kinks and poles are sought within the bounds alone.
    unless = ", unless the constraints keep clear of that place" * (not prepared.feasible_set.is_box)
    found = prepared.written_lipschitz if choice.takes_prox else prepared.lipschitz
    if found is None:
        why = "the objective's gradient jumps" if choice.takes_prox else prepared.why_no_lipschitz
        why = why and why + unless * why.endswith(("jumps", "pole"))
        use = "The chosen method does not need one." * (choice.method != "none")
        if choice.step_rule:
            use = "The chosen method needs one. It goes by sampled curvature, and halves a step that fails."
        return [f"{f'There is none: {why}' if why else 'None was found'}. {use}".rstrip()]
    lead = ""
    if prepared.form.note and not choice.takes_prox:
        lead = f"The objective as written has none, since its gradient jumps{unless}. After the rewriting, "
        if own := prepared.written_lipschitz:
            lead = f"The objective as written has the proved L = {own.value:.6g}. After the rewriting, "
    use = f"uses it: its step is {choice.step_rule}" if choice.step_rule else "does not use it"
    uses = [f"The chosen method {use}."] * (choice.method != "none")
    if found.kind != "bound":
        return [f"{lead}L is about {found.value:.4g}. This is an estimate: {found.origin}.", *uses]
    meaning = "Between two feasible points, the gradient changes by at most L times their distance."
    return [
        f"{lead}L = {found.value:.6g}, a proved bound: {found.origin}.",
        *[meaning] * bool(found.value),
        *uses,
    ]


def _convexity(prepared: CompiledProblem) -> list[str]:
    proof, model = prepared.proof, prepared.model
    shape, best = ("concave", "maximum") if model.maximize else ("convex", "minimum")
    outcome = f"So a run that converges is reported as `stationary`, and may not be at a global {best}."
    if unproved := prepared.unproved:
        outcome = f"The constraint{'s' * (len(unproved) > 1)} {not_proved(unproved)}. {outcome}"
    elif proof.convex:
        outcome = f"So every local {best} is global, and a run that converges is reported as `optimal`."
    if proof.convex:
        terms = chain_of_rules(model.objective, prepared.prover) if proof.is_by_rules else []
        return [f"The objective is {shape} on the feasible set: {proof.reason}.", *terms, outcome]
    verdict = f"is not {shape}" if proof.convex is False else f"could not be proved {shape}"
    span = proof.blocker.span if proof.blocker else None
    place = f" The proof stops at `{span.excerpt}` on line {span.line}." if span else ""
    return [f"The objective {verdict}: {proof.reason}.{place}", outcome]


def _convex_constraints(prepared: CompiledProblem) -> list[str]:
    model = prepared.model
    curved = [each for each in model.constraints if not all(map(algebra.is_affine, sides([each])))]
    proved = [each for each in curved if each not in prepared.unproved][:MOST_LISTED]
    return [line for each in proved for line in why_convex(each, model.point, prepared.prover)]


def _method(prepared: CompiledProblem, choice: Choice) -> list[str]:
    best = "global maximiser" if prepared.model.maximize else "global minimiser"
    paragraphs = [each.replace("global minimiser", best) for each in choice.paragraphs]
    if not choice.promises_rate:
        return paragraphs
    is_bounded = prepared.lipschitz is not None and prepared.lipschitz.kind == "bound"
    caveat = "The rate needs a Lipschitz constant, and none was proved here."
    return [*paragraphs, *[caveat] * (not is_bounded)]


def _sets(prepared: CompiledProblem, choice: Choice) -> list[str]:
    if prepared.unproved:
        names = _listed([name for name in prepared.convex_part.names if name != "free"])
        others = [f"The other constraints are convex: {names}."] * bool(names)
        return [f"It has no projection, as {not_proved(prepared.unproved)}.", *others]
    paragraphs = ["It is empty."] * choice.is_infeasible
    for block in prepared.feasible_set.blocks[:MOST_LISTED]:
        names = _listed([f"`{name}`" for name in block.unknowns])
        meaning = f" ({_SETS[block.name]})" if block.name in _SETS else ""
        unused = choice.is_infeasible or choice.reductions or block.name == "free"
        projection = "" if unused else f" To project: {block.oracle}."
        paragraphs.append(f"{names}: {block.name}{meaning}.{projection}")
    return paragraphs
