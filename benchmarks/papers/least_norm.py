"""Convergence to the solution of least norm: GPRM and CGRM against Konnov's baselines."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize

import modeler
from benchmarks.papers.instances import bind
from benchmarks.papers.report import Cell, Panel, Report, Table
from benchmarks.papers.sizes import Size

EQUATIONS, UNKNOWNS = 20, 50
MARKS = (1e-2, 1e-4)
FAMILIES: dict[str, dict[str, dict[str, Any]]] = {
    "Gradient projection": {
        "GPRM": {"method": "gprm"},
        "GPRM, no Newton steps": {"method": "gprm", "polish": False},
        "GPRM, literal": {"method": "gprm", "literal": True},
        "one-level regularized": {"method": "regularized-gradient"},
        "plain": {"method": "projected-gradient"},
    },
    "Conditional gradient": {
        "CGRM": {"method": "cgrm"},
        "CGRM, no Newton steps": {"method": "cgrm", "polish": False},
        "CGRM, literal": {"method": "cgrm", "literal": True},
        "one-level regularized": {"method": "regularized-conditional-gradient"},
        "plain": {"method": "conditional-gradient"},
    },
}


def shortest_solution(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of `matrix @ x == values` in the unit box, by SciPy's SLSQP."""
    size = matrix.shape[1]
    return optimize.minimize(
        lambda point: (point @ point / 2, point),
        np.zeros(size),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints=optimize.LinearConstraint(matrix, values, values),
        options={"ftol": 1e-15},
    ).x


def least_norm(size: Size) -> Report:
    random = np.random.default_rng(0)
    matrix = random.standard_normal((EQUATIONS, UNKNOWNS))
    matrix /= np.linalg.norm(matrix, 2)  # the literal methods assume a Lipschitz constant near 1
    values, start = matrix @ random.random(UNKNOWNS), random.random(UNKNOWNS)
    problem, answer = bind("shortest", A=matrix, b=values), shortest_solution(matrix, values)

    report = Report(picture=[[]])
    rows: list[list[Cell]] = []
    for family, methods in FAMILIES.items():
        curves = {}
        for label, options in methods.items():
            result, distances = _follow(
                problem,
                answer,
                start={"x": start},
                max_iter=size.least_norm_iterations,
                **options,
            )
            if label in ("GPRM", "CGRM") or (result.success and label != "plain"):
                report.check(f"{label}: the distance from the answer", distances[-1], MARKS[-1])
            report.check(f"{family}, {label}: the violation", result.violation, 1e-9)
            reached = [next((k for k, far in enumerate(distances) if far <= mark), None) for mark in MARKS]
            rows.append([family, label, *reached, result.iterations, f"{distances[-1]:.1e}", result.status])
            curves[label] = np.arange(1, len(distances) + 1), distances
        report.picture[0].append(Panel(family, "iterate", "relative distance from the answer", curves))
    columns = ("family", "method", *(f"to {mark:g}" for mark in MARKS), "iterations", "distance", "status")
    title = f"{EQUATIONS} equations in {UNKNOWNS} unknowns: iterations to a relative distance from the answer"
    report.tables.append(Table(title, columns, rows))
    report.notes.append("The paper has no experiments to compare with.")
    return report


def _follow(
    problem: modeler.Problem, answer: np.ndarray, **options: Any
) -> tuple[modeler.Result, np.ndarray]:
    points: list[np.ndarray] = []
    result = problem.solve(callback=lambda iterate: points.append(iterate["x"]), **options)
    return result, np.linalg.norm(np.array(points) - answer, axis=1) / np.linalg.norm(answer)
