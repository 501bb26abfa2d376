"""SPG against PGMM (Lapucci, Liuzzi, Lucidi, Sciandrone and Scuppa, section 6).

The published counts are from the tables at github.com/DiegoScuppa/PGMM: iterations of SPG and PGMM.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import io, optimize, sparse, special

import modeler
from benchmarks.papers.instances import bind
from benchmarks.papers.report import Cell, Report, Table
from benchmarks.papers.sizes import Size

TOLERANCE = 1e-5
METHODS: dict[str, dict[str, Any]] = {
    "SPG": {"method": "sgp", "line_search": "max", "memory": 10, "scaling": "none"},
    "PGMM": {"method": "pgmm", "curvature": "interpolated"},
}
COLUMNS = ("SPG", "published", "PGMM", "published", "SPG / PGMM", "published")

# The model, the points along a side, the other data, and the published counts.
GRIDS: dict[str, tuple[str, int, dict[str, float], tuple[int, int]]] = {
    "TORSION1": ("torsion", 74, {"force": 5, "height": 1}, (163, 131)),
    "TORSION2": ("torsion", 74, {"force": 5, "height": 0}, (211, 129)),
    "TORSION3": ("torsion", 74, {"force": 10, "height": 1}, (67, 57)),
    "TORSION4": ("torsion", 74, {"force": 10, "height": 0}, (87, 49)),
    "TORSION5": ("torsion", 74, {"force": 20, "height": 1}, (42, 29)),
    "TORSION6": ("torsion", 74, {"force": 20, "height": 0}, (59, 26)),
    "OBSTCLAE": ("obstacle", 100, {"flat": 1}, (404, 192)),
    "OBSTCLAL": ("obstacle", 100, {}, (210, 87)),
    "OBSTCLBL": ("obstacle", 100, {"between": 1}, (241, 106)),
    "OBSTCLBM": ("obstacle", 100, {"between": 1, "height": 0.5}, (156, 86)),
    "OBSTCLBU": ("obstacle", 100, {"between": 1, "height": 1}, (204, 102)),
    "JNLBRNGA": ("bearing", 100, {"eccentricity": 0.1}, (660, 291)),
}
PUBLISHED_LOGISTIC = {
    "a1a": (3061, 547),
    "a9a": (1621, 297),
    "mushrooms": (186, 82),
    "phishing": (411, 132),
    "sonar": (5677, 1976),
    "splice": (15, 12),
    "w1a": (250, 167),
    "w8a": (198, 119),
}


def _cells(ours: list[float], published: tuple[int, int]) -> list[Cell]:
    spg, pgmm = ours
    ratio = spg / pgmm if pgmm else None
    return [round(spg), published[0], round(pgmm), published[1], ratio, published[0] / published[1]]


def grids(size: Size) -> Report:
    report = Report()
    rows = []
    for name, (model, side, data, published) in GRIDS.items():
        side = round(size.grid_share * side)
        problem = bind(model, p=side, **data)
        results = {label: problem.solve(abs_tol=TOLERANCE, **options) for label, options in METHODS.items()}
        optimum = _least_in_box(problem, results["PGMM"]["U"])
        for label, result in results.items():
            report.check(f"{name}, {label}: the residual", result.residual, TOLERANCE)
            report.check(f"{name}, {label}: the objective's error", abs(result.objective / optimum - 1), 1e-4)
        rows.append([name, side**2, *_cells([result.iterations for result in results.values()], published)])
    report.tables.append(Table("Iterations on CUTEst problems", ("problem", "unknowns", *COLUMNS), rows))
    return report


def _least_in_box(problem: modeler.Problem, start: np.ndarray) -> float:
    """By SciPy's L-BFGS-B. Projections of far points give the bounds."""

    def value_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        point = {"U": flat.reshape(start.shape)}
        return problem.value(point), np.ravel(problem.gradient(point)["U"])

    lower, upper = (np.ravel(problem.project({"U": np.full(start.shape, far)})["U"]) for far in (-1e6, 1e6))
    return optimize.minimize(
        value_and_gradient,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 1e-11, "gtol": 1e-9},
    ).fun


def logistic(size: Size) -> Report:
    report = Report()
    rows = []
    for name in size.logistic_sets:
        if size.data is None or not (path := size.data / f"{name}.mat").is_file():
            report.notes.append(f"Skipped {name}: give `--data` a folder that holds {name}.mat.")
            continue
        arrays = io.loadmat(path, spmatrix=False)
        features, labels = sparse.csr_array(arrays["X"], dtype=float), arrays["y"].ravel().astype(float)
        radius, iterations = _fit(report, name, features, labels, size.logistic_starts)
        rows.append([name, radius, *_cells(iterations, PUBLISHED_LOGISTIC[name])])
    if rows:
        title = f"Iterations of logistic regression: means over {size.logistic_starts} starts (published: 10)"
        report.tables.append(Table(title, ("data", "radius", *COLUMNS), rows))
    return report


def _fit(
    report: Report, name: str, features: sparse.csr_array, labels: np.ndarray, starts: int
) -> tuple[float, list[float]]:
    """The radius, and each method's mean count of iterations."""

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        margins = labels * (features @ weights)
        slopes = -labels * special.expit(-margins)
        return -special.log_expit(margins).mean(), features.T @ slopes / len(labels)

    # As the authors do: half the norm of a rough L-BFGS answer from a random start.
    first, *others = np.random.default_rng(0).standard_normal((starts + 1, features.shape[1]))
    rough = optimize.minimize(
        loss_and_gradient, first, jac=True, method="L-BFGS-B", options={"gtol": 1e-4, "maxiter": 1000}
    )
    radius = float(np.abs(rough.x).sum() / 2)
    problem = bind("logistic", X=features, y=labels, radius=radius)
    means = []
    for label, options in METHODS.items():
        results = [problem.solve(start={"w": start}, abs_tol=TOLERANCE, **options) for start in others]
        for result in results:
            gradient = loss_and_gradient(result["w"])[1]
            gap = gradient @ result["w"] + radius * np.abs(gradient).max()
            implied = TOLERANCE * (2 * radius + np.abs(gradient).sum())  # by the stopping test
            report.check(f"{name}, {label}: the Frank-Wolfe gap", gap, implied)
            report.check(f"{name}, {label}: the excess norm", np.abs(result["w"]).sum() / radius - 1, 1e-9)
        means.append(float(np.mean([result.iterations for result in results])))
    return radius, means
