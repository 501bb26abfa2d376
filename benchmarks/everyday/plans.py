"""Planning under rows and cones."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.special
from numpy.random import Generator

from backends.arrays import Array
from benchmarks.everyday.cases import Case, cvxpy_peers, side

_SHIPPING = """param C[m, n], supply[m], demand[n]; var x[m, n]; minimize {}
subject to x >= 0; rowsum(x) == supply; colsum(x) == demand"""


def _shipping(C: Array, supply: Array, demand: Array, blur: float, *solvers: str) -> Case:
    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(C.shape, nonneg=not blur)
        cost = cp.sum(cp.multiply(C, x))
        objective = cost - blur * cp.sum(cp.entr(x)) if blur else cost
        return x, objective, cp.sum(x, axis=1) == supply, cp.sum(x, axis=0) == demand

    return Case(
        _SHIPPING.format("sum(C .* x)" + f" + {blur} * sum(x .* log(x))" * bool(blur)),
        {"C": C, "supply": supply, "demand": demand},
        lambda x: np.vdot(C, x) - blur * scipy.special.entr(x.clip(0)).sum(),
        cvxpy_peers(write, *solvers),
        lambda x: max(-x.min(), *np.abs(x.sum(axis=1) - supply), *np.abs(x.sum(axis=0) - demand)),
    )


def transport(random: Generator, scale: float) -> Case:
    n = side(150, scale)
    supply, demand = n * random.dirichlet(np.ones(n), 2)
    return _shipping(random.uniform(1, 9, (n, n)), supply, demand, 0.0, "HiGHS", "Clarabel")


def entropic_transport(random: Generator, scale: float) -> Case:
    places = np.linspace(0, 1, side(40, scale))
    supply, demand = random.dirichlet(np.ones(places.size), 2)
    return _shipping(np.square(places[:, None] - places), supply, demand, 0.02, "Clarabel")


def shortfall(random: Generator, scale: float) -> Case:
    """The mean loss of the worst twentieth of the scenarios."""
    worst, assets = round(150 * scale), 60
    R = (
        0.001
        + 0.01 * random.standard_normal((20 * worst, 1))
        + 0.02 * random.standard_t(4, (20 * worst, assets))
    )

    def write(cp: Any) -> tuple[Any, ...]:
        x, level = cp.Variable(assets, nonneg=True), cp.Variable()
        return x, level + cp.sum(cp.pos(-R @ x - level)) / worst, cp.sum(x) == 1

    return Case(
        "param R[m, n]; var x[n], t; minimize t + mean(pos(-R @ x - t)) / 0.05; subject to x in simplex",
        {"R": R},
        lambda x: -np.sort(R @ x)[:worst].mean(),
        cvxpy_peers(write, "Clarabel", "HiGHS"),
        lambda x: max(abs(x.sum() - 1), -x.min()),
    )


def control(random: Generator, scale: float) -> Case:
    """A rotation of twelve states, brought to rest by four limited inputs."""
    steps, A = round(200 * scale), np.linalg.qr(random.standard_normal((12, 12))).Q
    B, first = random.standard_normal((12, 4)), 10 * random.standard_normal(12)

    def write(cp: Any) -> tuple[Any, ...]:
        s, x = cp.Variable((steps + 1, 12)), cp.Variable((steps, 4), bounds=[-0.2, 0.2])
        return x, cp.sum_squares(s) + cp.sum_squares(x), s[0] == first, s[1:] == s[:-1] @ A.T + x @ B.T

    def value(x: Array) -> float:
        states = [first]
        for push in x @ B.T:
            states.append(A @ states[-1] + push)
        return np.square(states).sum() + np.square(x).sum()

    return Case(
        """param A[n, n], B[n, k], first[n], T; var s[T + 1, n], x[T, k]; minimize sumsq(s) + sumsq(x)
        subject to s[1, :] == first; -0.2 <= x <= 0.2
        s[t + 1, :] == A @ s[t, :] + B @ x[t, :] for t in 1..T""",
        {"A": A, "B": B, "first": first, "T": steps},
        value,
        cvxpy_peers(write, "Clarabel"),
        lambda x: np.abs(x).max() - 0.2,
    )


def robust(random: Generator, scale: float) -> Case:
    """Each row holds for all coefficients in an ellipsoid."""
    shape = side(100, scale), side(50, scale)
    A, D, c = random.standard_normal(shape), 0.3 * random.random(shape), random.standard_normal(shape[1])

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(c.size)
        return x, c @ x, cp.SOC(1 - A @ x, D @ cp.diag(x), axis=1)

    return Case(
        """param A[m, n], D[m, n], c[n]; var x[n]; minimize c' @ x
        subject to A[i, :] @ x + norm(D[i, :] .* x) <= 1 for i in 1..m""",
        {"A": A, "D": D, "c": c},
        lambda x: float(c @ x),
        cvxpy_peers(write, "Clarabel"),
        lambda x: np.max(A @ x + np.sqrt(D**2 @ x**2)) - 1,
    )


def storage(random: Generator, scale: float) -> Case:
    hours = np.arange(round(1000 * scale))
    price = 3 + np.sin(hours / 4) + 0.3 * random.standard_normal(hours.size)

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(hours.size, bounds=[-1, 1])
        held = cp.cumsum(x)
        return x, price @ x + 0.1 * cp.sum_squares(x), held >= 0, held <= 4

    return Case(
        """param price[n]; var x[n]; minimize price' @ x + sumsq(x) / 10
        subject to 0 <= cumsum(x) <= 4; -1 <= x <= 1""",
        {"price": price},
        lambda x: x @ (price + 0.1 * x),
        cvxpy_peers(write, "Clarabel"),
        lambda x: max(-x.cumsum().min(), x.cumsum().max() - 4, np.abs(x).max() - 1),
    )


def homework(random: Generator, scale: float) -> Case:
    """A diet of six foods and four nutrients."""
    A = random.uniform(1, 5, (side(4, scale), side(6, scale)))
    need, cost = random.uniform(10, 20, len(A)), random.uniform(1, 3, A.shape[1])

    def write(cp: Any) -> tuple[Any, ...]:
        x = cp.Variable(A.shape[1], nonneg=True)
        return x, cost @ x, A @ x >= need

    return Case(
        "param A[m, n], need[m], cost[n]; var x[n]; minimize cost' @ x; subject to A @ x >= need; x >= 0",
        {"A": A, "need": need, "cost": cost},
        lambda x: float(cost @ x),
        cvxpy_peers(write, "Clarabel", "HiGHS"),
        lambda x: max(*(need - A @ x), *-x),
    )
