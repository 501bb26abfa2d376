"""Which methods fit a task and the options given, and what to say when one does not."""

from __future__ import annotations

from collections.abc import Iterable

from backends.methods.catalogue import CATALOGUE
from backends.methods.newton import is_box
from backends.settings import Settings
from backends.task import BadOption, Task

_OWNED = tuple(dict.fromkeys(name for entry in CATALOGUE.values() for name in entry.options))
_PROJECTING = {"inexact": ("sgp", "ginexpm"), "frank-wolfe": ("sgp", "ginexpm"), "dykstra": ("sgp",)}
# An option that only one value of another can use.
_NEEDS = {
    "memory": ("line_search", "max"),
    "averaging": ("line_search", "average"),
    "budget": ("step", "constant"),
}


def either(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in names]
    return " or ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def owners(settings: Settings) -> dict[str, tuple[str, ...]]:
    """For each option given that not all methods have, the methods that have it."""
    found = {
        option: tuple(name for name, entry in CATALOGUE.items() if option in entry.options)
        for option in _OWNED
        if settings.given(option)
    }
    if settings.projection in _PROJECTING:
        found["projection"] = _PROJECTING[settings.projection]
    return found


def spelt(settings: Settings, option: str) -> str:
    value = getattr(settings, option)
    return f'`{option} = "{value}"`' if isinstance(value, str) else f"`{option}`"


def candidates(task: Task, settings: Settings) -> list[str]:
    """The methods that have every option given; the one asked for, if any."""
    asked = settings.method != "auto"
    names = [settings.method] if asked else list(CATALOGUE)
    narrowed_by = f'the method "{settings.method}"'
    if task.tie_break is not None:
        if asked and CATALOGUE[settings.method].levels is None:
            cause = f"{narrowed_by} cannot honour `then minimize`"
            raise BadOption("method", cause, 'use "gprm" or "cgrm", or leave `method` out')
        names = [name for name in names if CATALOGUE[name].levels is not None]
        narrowed_by = narrowed_by if asked else "`then minimize`"
    for option, methods in owners(settings).items():
        kept = [name for name in names if name in methods]
        if not kept:
            cause = f"{spelt(settings, option)} does not go with {narrowed_by}"
            raise BadOption(
                option, cause, f"it is for the method {either(methods)}: use that, or leave it out"
            )
        if len(kept) < len(names):
            names, narrowed_by = kept, spelt(settings, option)
    return names


def implied(settings: Settings) -> dict[str, str]:
    """The values of other options that those given call for."""
    values: dict[str, str] = {}
    for option, (other, value) in _NEEDS.items():
        if settings.given(option):
            if values.get(other, getattr(settings, other)) not in ("auto", value):
                cause = f'`{option}` is used only with `{other} = "{value}"`'
                raise BadOption(option, cause, f"choose that, or leave `{option}` out")
            values[other] = value
    return values


def check_method(task: Task, settings: Settings) -> None:
    """Raises if the chosen method cannot run on this set or objective."""
    name, entry = settings.method, CATALOGUE[settings.method]
    if entry.needs_bounds and not task.region.bounded:
        other = "gprm" if entry.levels else "pgmm"
        cause = f'the method "{name}" needs a bounded set, and this one ({task.region.name}) is not'
        raise BadOption("method", cause, f'use "{other}", or bound every unknown')
    if entry.opens_with_newton and not (task.objective.convex and is_box(task.region)):
        cause = f'the method "{name}" needs an objective that is proved convex, and no constraints but bounds'
        raise BadOption("method", cause, "leave `method` out: Newton steps are then mixed in where they pay")
    if entry.opens_with_newton and settings.abs_tol is not None:
        raise BadOption("abs_tol", f'`abs_tol` does not go with the method "{name}"', "use `tol`")
    constant = settings.step == "constant" or name in ("projected-gradient", "regularized-gradient")
    if constant and task.objective.lipschitz() is None:
        cause = "a constant step needs a Lipschitz constant of the gradient, and there is none on this set"
        if name == "ginexpm":
            raise BadOption("step", cause, 'use `step = "armijo"`')
        raise BadOption("method", cause, 'use a method with a line search, such as "pgmm" or "gprm"')
    if settings.polish and settings.abs_tol is not None:
        cause = "`polish` does not go with `abs_tol`, which runs a method just as published"
        raise BadOption("polish", cause, "use `tol`, or leave `polish` out")
