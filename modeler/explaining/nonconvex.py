"""What an explanation must say otherwise when a constraint is not proved convex."""

from __future__ import annotations

from dataclasses import replace

from modeler.certificate.wording import not_proved
from modeler.explaining.account import MOST_LISTED, Account
from modeler.pipeline.compiling import CompiledProblem


def with_nonconvex_constraints(account: Account, prepared: CompiledProblem) -> Account:
    """A proof on the objective then promises nothing, and the set is more than its convex part."""
    if not prepared.unproved:
        return account
    heading, best = ("Concavity", "maximum") if prepared.model.maximize else ("Convexity", "minimum")
    verdict = (
        f"The constraint{'s' * (len(prepared.unproved) > 1)} {not_proved(prepared.unproved)}. So a run that "
        f"converges is reported as `stationary`, and may not be at a global {best}."
    )
    blocks = [block for block in prepared.convex_part.blocks if block.name != "free"][:MOST_LISTED]
    names = ", ".join(dict.fromkeys(block.name for block in blocks))
    sets = [f"It has no projection, as {not_proved(prepared.unproved)}."]
    sets += [f"The other constraints are convex: {names}."] * bool(names)
    changed = {heading: [account.sections[heading][0], verdict], "Feasible set": sets}
    return replace(account, sections=account.sections | changed)
