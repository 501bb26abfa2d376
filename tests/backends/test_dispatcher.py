import dataclasses

import numpy as np
import pytest

from backends.dispatcher import applicable, plan
from backends.sets.box import Box
from backends.sets.simplex import Simplex
from backends.sets.spectral import Spectral
from backends.settings import OPTIONS, Settings
from backends.task import BadOption, Task
from tests.backends.objectives import Plain, least_squares, random_fit, separable

FIT = least_squares(*random_fit(0, 20, 9))
UNEVEN = least_squares(np.diag(np.logspace(-3, 3, 9)), np.ones(9))
LOG = separable(9, lambda x: -np.log(x), lambda x: -1 / x, lambda x: x**-2, barrier=True)
ORTHANT, SIMPLEX = Box(np.zeros(9), np.inf), Simplex(9, 1.0)


def spectrahedron(order):
    return Spectral(order, trace_lower=1.0, trace_upper=1.0)


def planned(objective=FIT, region=ORTHANT, tie_break=None, **options):
    return plan(Task(objective, region, region.center(), tie_break), Settings.from_options(options))


@pytest.mark.parametrize(
    ("given", "method", "scaling"),
    [
        ({}, "pgmm", "none"),
        ({"objective": UNEVEN}, "sgp", "diagonal"),
        ({"objective": LOG, "region": SIMPLEX}, "sgp", "diagonal"),
        ({"region": spectrahedron(3)}, "sgp", "none"),
        ({"objective": Plain(300**2, None, None, None), "region": spectrahedron(300)}, "ginexpm", "none"),
        ({"tie_break": FIT}, "gprm", "none"),
        ({"line_search": "max"}, "sgp", "none"),
        ({"memory": 10}, "sgp", "none"),
        ({"step": "constant"}, "ginexpm", "none"),
        ({"region": SIMPLEX, "projection": "frank-wolfe"}, "sgp", "none"),
    ],
)
def test_the_choice_of_method(given, method, scaling):
    chosen = planned(**given)
    assert (chosen.method, chosen.settings.scaling) == (method, scaling)
    assert method.lower() in chosen.reason.lower() and chosen.guarantee.endswith(".")


@pytest.mark.parametrize(
    ("given", "option", "words"),
    [
        ({"method": "cgrm"}, "method", "bounded"),
        ({"method": "pgmm", "line_search": "max"}, "line_search", '"sgp"'),
        ({"method": "pgmm", "projection": "inexact"}, "projection", '"ginexpm"'),
        ({"method": "ginexpm", "projection": "dykstra"}, "projection", '"sgp"'),
        ({"line_search": "max", "step": "constant"}, "step", "line_search"),
        ({"line_search": "armijo", "memory": 3}, "memory", '"max"'),
        ({"projection": "frank-wolfe"}, "projection", '"exact"'),
        ({"method": "sgp", "tie_break": FIT}, "method", '"gprm"'),
        ({"objective": LOG, "step": "constant"}, "step", '"armijo"'),
        ({"region": spectrahedron(3), "scaling": "diagonal"}, "scaling", '"none"'),
        ({"scaling": "hessian"}, "scaling", '"diagonal"'),
        ({"projection": "exact", "zeta": 0.5}, "zeta", "dykstra"),
        ({"polish": True, "abs_tol": 1e-5}, "polish", "tol"),
        ({"metod": "sgp"}, "metod", "did you mean `method`"),
        ({"method": "pgm"}, "method", "did you mean `pgmm`"),
        ({"tol": 0}, "tol", "above 0"),
        ({"tol": float("nan")}, "tol", "above 0"),
        ({"max_iter": 2.5}, "max_iter", "whole number"),
        ({"max_iter": True}, "max_iter", "whole number"),
        ({"seed": 10**400}, "seed", "whole number"),
        ({"gamma": 0.5}, "gamma", "below 0.5"),
        ({"polish": "perhaps"}, "polish", "true or false"),
        ({"callback": 3}, "callback", "function"),
    ],
)
def test_a_refusal_says_what_would_fit(given, option, words):
    with pytest.raises(BadOption) as caught:
        planned(**given)
    assert caught.value.option == option and words in f"{caught.value.cause} {caught.value.fix}"


def test_options_may_come_as_text_or_whole_floats():
    given = {
        "max_iter": "1e3",
        "seed": 4.0,
        "tol": "1e-4",
        "polish": "False",
        "literal": np.True_,
        "abs_tol": None,
    }
    expected = Settings(max_iter=1000, seed=4, tol=1e-4, polish=False, literal=True)
    settings = Settings.from_options(given)
    assert settings == expected and type(settings.max_iter) is int


def test_every_setting_is_an_option():
    assert {field.name for field in dataclasses.fields(Settings)} == {*OPTIONS, "callback"}


def test_the_methods_to_compare():
    def names(objective, region, tie_break=None):
        return applicable(Task(objective, region, region.center(), tie_break))

    assert names(FIT, ORTHANT) == ["sgp", "ginexpm", "pgmm", "projected-gradient"]
    assert names(LOG, SIMPLEX) == ["sgp", "ginexpm", "pgmm", "conditional-gradient"]
    assert names(FIT, ORTHANT, FIT) == ["gprm", "regularized-gradient"]
