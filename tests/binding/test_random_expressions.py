"""Random expressions against plain Python loops, and their gradients against finite differences."""

import os
import random

import numpy as np
import pytest

import modeler
from tests.binding.support import bound, value_at
from tests.binding.twins import DECLARATIONS, Twins, evaluate_twin

SEEDS = range(int(os.environ.get("RANDOM_EXPRESSIONS", "150")))


def drawn(seed):
    numbers, n = np.random.default_rng(seed), (3, 4, 10)[seed % 3]
    A, B, X = numbers.normal(size=(3, n, n))
    a, x, y = numbers.normal(size=(3, n))
    data = {"A": A, "B": B * (B > 0.5), "a": a, "k": numbers.integers(1, n + 1, n), "c": -1.5}
    return Twins(random.Random(seed), n), data, {"x": x, "y": y, "X": X, "t": 0.7}


@pytest.mark.parametrize("seed", SEEDS)
def test_value(seed):
    twins, data, point = drawn(seed)
    text, python = twins.expression(twins.random.choice([(), ("n",), ("n", "2")]), 4)
    model = bound(f"{DECLARATIONS}minimize t^2 + sum(sin({text} + t))", **data)
    expected = 0.49 + np.sin(evaluate_twin(python, {**data, **point, "n": twins.n}) + 0.7).sum()
    assert value_at(model, model.objective, **point) == pytest.approx(expected, rel=1e-8, abs=1e-8), text


@pytest.mark.parametrize("seed", SEEDS)
def test_gradient(seed):
    twins, data, point = drawn(seed)
    text = "abs"
    while any(kink in text for kink in ("abs", "pos", "max", "min", "norm(")):
        text, python = twins.expression((), 3)
    gradient = modeler.parse(f"{DECLARATIONS}minimize t + {text}").bind(data).gradient(point)
    numbers = np.random.default_rng(seed)
    direction = {name: numbers.normal(size=np.shape(value)) for name, value in point.items()}

    def along(step):
        moved = {name: value + step * direction[name] for name, value in point.items()}
        return moved["t"] + evaluate_twin(python, {**data, **moved, "n": twins.n})

    slope = sum(np.sum(gradient[name] * direction[name]) for name in point)
    assert slope == pytest.approx((along(1e-6) - along(-1e-6)) / 2e-6, rel=1e-5, abs=1e-6), text
