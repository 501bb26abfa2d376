"""Each example against a closed form, a published figure or an independent solver."""

import re
import runpy
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn import datasets, linear_model

import modeler
from modeler.lab.files import Folder
from tests.snippets import run_commands

EXAMPLES = Path(__file__).parents[1] / "examples"
MODELS = sorted(EXAMPLES.rglob("*.opt"))
ASSETS = pd.read_csv(EXAMPLES / "portfolios/assets.csv", index_col=0)
MU = ASSETS["return"].to_numpy()
SIGMA = pd.read_csv(EXAMPLES / "portfolios/covariance.csv", index_col=0).to_numpy()


def solved(name, status="optimal", **arguments):
    result = modeler.solve(next(path for path in MODELS if path.stem == name), **arguments)
    assert result.status == status
    return result


def near(expected, tolerance=1e-5):
    return pytest.approx(expected, abs=tolerance)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )


def standardised(matrix):
    return stats.zscore(matrix, ddof=1)


def test_box():
    result = solved("01_box")
    assert [result["x"], result["y"], result.objective] == near([2, 1.5, 0.75])


def test_multipliers():
    result = solved("02_multipliers")  # each good takes its weight's share of the income
    assert [result["bread"], result["cheese"], result.duals["budget"]] == near([3, 4.5, 1 / 12])


def test_valley():
    # The free minimum, (1, 1), lies outside the disc, so the answer is on the circle.
    angles = np.linspace(0, 2 * np.pi, 1_000_000)
    x, y = np.cos(angles), np.sin(angles)
    best = np.argmin((1 - x) ** 2 + 10 * (y - x**2) ** 2)
    result = solved("03_valley", "stationary")
    assert [result["x"], result["y"]] == near([x[best], y[best]])


def test_least_squares():
    wine = datasets.load_wine().data
    fit = linear_model.LinearRegression().fit(wine[:, 1:], wine[:, 0])
    result = solved("04_least_squares")
    assert [*result["x"], result["intercept"]] == pytest.approx([*fit.coef_, fit.intercept_], rel=1e-5)
    assert result.labels["x"][0][-1] == "proline"


def test_logistic():
    features, benign = datasets.load_breast_cancer(return_X_y=True)
    fit = linear_model.LogisticRegression(C=1 / (0.01 * len(benign)), solver="newton-cholesky", tol=1e-12)
    fit.fit(standardised(features[:, :10]), 1 - benign)
    result = solved("05_logistic")
    assert [*result["w"], result["bias"]] == near([*fit.coef_[0], *fit.intercept_])


def test_lasso():
    wine = datasets.load_wine().data
    fit = linear_model.Lasso(alpha=0.1, tol=1e-12).fit(standardised(wine[:, 1:]), wine[:, 0])
    x = solved("06_lasso")["x"]
    assert x == near(fit.coef_) and list(x == 0) == list(fit.coef_ == 0)


def test_entropy():
    faces = np.arange(1, 7)
    ratio = optimize.brentq(lambda r: (faces - 4.5) @ r**faces, 1, 2)
    result = solved("07_entropy")
    assert result["p"] == near(ratio**faces / sum(ratio**faces))
    assert result.duals["observed"] == near(-np.log(ratio))


def test_deblurring():
    result = solved("08_deblurring")
    assert result["x"] == near(optimize.lsq_linear(result["K"], result["photo"], (0, 1), "bvls").x)
    unbounded = solved("08_deblurring", data={"low": -100, "high": 100})
    assert 10 * result["error_after"] < result["error_before"] < unbounded["error_after"] / 10


def test_portfolio():
    # No weight is 0, so the optimality conditions are linear.
    system = np.block([[5 * SIGMA, np.ones((6, 1))], [np.ones(6), 0]])
    result = solved("09_portfolio")
    assert [*result["x"], result.duals["budget"]] == near(np.linalg.solve(system, [*MU, 1]))


def test_obstacle():
    t = np.linspace(0, 0.5, 51)[1:]
    hill = 1 - 16 * (t - 0.5) ** 2
    touch = np.argmax(hill / t)  # the steepest line from the pinned end
    half = [0, *np.where(t < t[touch], t * hill[touch] / t[touch], hill)]
    assert solved("10_obstacle")["u"] == near(half + half[-2::-1])


def test_two_wells():
    deep, _, shallow = sorted(np.roots([4, 0, -4, 0.5]))
    assert solved("11_two_wells", "stationary")["x"] == near(shallow)
    assert solved("11_two_wells", "stationary", multistart=10)["x"] == near(deep)


def test_correlation():
    assert solved("12_correlation")["X"][0] == near([1, 0.7607, 0.1573], 1e-4)  # Higham (2002), section 4


def test_spectrahedron():
    result, X = solved("13_spectrahedron"), cp.Variable((20, 20), PSD=True)
    assert result.objective == near(
        least(cp.sum_squares(result["A"] @ X - result["B"]) / 2, cp.trace(X) == 1), 1e-7
    )
    assert result["overlap"] > 0.99


def test_dominant():
    result, X = solved("14_dominant"), cp.Variable((10, 10), symmetric=True)
    least(cp.sum_squares(result["A"] @ X - result["B"]), X >= 0, 2 * cp.diag(X) >= cp.sum(X, axis=1))
    assert result["X"] == near(X.value)


def test_ill_posed():
    assert solved("15_ill_posed")["x"] == near([0.8, 1.6])
    plain = modeler.solve((EXAMPLES / "15_ill_posed.opt").read_text().replace("then minimize norm(x)\n", ""))
    assert plain["x"] @ [1, 2] == near(4) and np.linalg.norm(plain["x"] - [0.8, 1.6]) > 1


def test_circle():
    for start in (None, {"x": 0.6, "y": 0.8}):  # the second is the maximum
        result = solved("16_circle", "stationary", start=start)
        assert [result["x"], result["y"], result.duals["circle"]] == near([-0.6, -0.8, -2.5], 1e-9)


def test_pendulum():
    result = solved("17_pendulum", "stationary", data={"limit": 0.5})
    angle = speed = 0.0
    for torque in result["torque"]:
        speed += 0.1 * (torque - np.sin(angle))
        angle += 0.1 * speed
    assert [angle, speed] == near([np.pi, 0])
    assert result["torque"] == near(np.clip(-result.duals["motion"] / 2, -0.5, 0.5))  # Pontryagin


def convex_portfolios(x):
    """What each model minimises, and its constraints."""
    gain, variance, volatility = MU @ x, cp.quad_form(x, SIGMA), cp.norm(np.linalg.cholesky(SIGMA).T @ x)
    capital, long = cp.sum(x) == 1, x >= 0
    shortfall = -gain + stats.norm.expect(lb=stats.norm.ppf(0.95), conditional=True) * volatility
    losses = -pd.read_csv(EXAMPLES / "portfolios/scenarios.csv").to_numpy() @ x
    return {
        "least_volatility": (variance, capital, long),
        "volatility_cap": (-gain, volatility <= 0.1, capital, long),
        "holding_limits": (2.5 * variance - gain, capital, x >= 0.02, x <= ASSETS["limit"].to_numpy()),
        "leverage": (variance / 2 - gain, capital, cp.norm1(x) <= 1.6),
        "self_financing": (-gain, cp.sum(x) == 0, volatility <= 0.05, cp.norm1(x) <= 1),
        "value_at_risk": (stats.norm.ppf(0.95) * volatility - gain, capital, long),
        "shortfall": (shortfall, capital, long),
        "shortfall_and_return": (shortfall / 4 - gain, capital, long),
        "scenario_shortfall": (cp.sum_largest(losses, 10) / 10, capital, long),
    }


@pytest.mark.parametrize("name", list(convex_portfolios(cp.Variable(6))))
def test_convex_portfolio(name):
    x = cp.Variable(6)
    least(*convex_portfolios(x)[name])
    weights = solved(name).to_pandas("x")
    assert weights.to_numpy() == near(x.value, 1e-4) and list(weights.index) == list(ASSETS.index)


@pytest.mark.parametrize(
    ("name", "status", "rate"), [("sharpe_ratio", "stationary", 0.02), ("information_ratio", "optimal", 0)]
)
def test_ratio(name, status, rate):
    tangency = np.linalg.solve(SIGMA, MU - rate)  # all positive here
    assert solved(name, status)["x"] == near(tangency / tangency.sum())


@pytest.mark.parametrize(
    ("name", "status"), [("risk_parity", "stationary"), ("risk_parity_convex", "optimal")]
)
def test_risk_shares(name, status):
    for data, shares in (({}, 1 / 6), ({"b": ASSETS["risk budget"]}, ASSETS["risk budget"].to_numpy())):
        x = solved(name, status, data=data)["x"]
        assert x * (SIGMA @ x) / (x @ SIGMA @ x) == near(shares) and x.min() > 0 and x.sum() == near(1)


@pytest.mark.parametrize("model", MODELS, ids=lambda path: path.stem)
def test_listed_and_its_suggested_commands_run(model, tmp_path, monkeypatch):
    assert f"({model.relative_to(EXAMPLES).as_posix()})" in (EXAMPLES / "README.md").read_text()
    monkeypatch.chdir(shutil.copytree(model.parent, tmp_path / "copy"))
    run_commands("\n".join(re.findall(r"^#\s+(modeler .*)", model.read_text(), re.MULTILINE)))


@pytest.mark.parametrize("script", ["data/export.py", "portfolios/simulate.py"])
def test_the_tables_come_from_their_scripts(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script))
    for shipped in (EXAMPLES / script).parent.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(shipped.name), pd.read_csv(shipped))


def test_diet():
    content = np.array(
        [
            [190, 150, 140, 230, 190, 25],
            [7, 8, 12, 18, 8, 1],
            [25, 290, 55, 40, 15, 40],
            [2.1, 0.1, 1.7, 6.6, 0.6, 0.5],
        ]
    )
    price, bounds = [0.25, 0.3, 0.6, 0.35, 0.45, 0.2], [(0, 4)] * 5 + [(1, 4)]
    best, result = (
        optimize.linprog(price, -content, [-2000, -70, -1000, -14], bounds=bounds),
        solved("00b_diet"),
    )
    assert [*result["servings"], *result.duals["need"]] == near([*best.x, *-best.ineqlin.marginals])
    assert result.to_pandas("servings")["eggs"] == near(0)


def test_transport():
    rates = pd.read_csv(EXAMPLES / "transport/rates.csv")["rate"].to_numpy().reshape(3, 4)
    ship, result = cp.Variable((3, 4), nonneg=True), solved("00c_transport")
    limits = cp.sum(ship, axis=1) <= [60, 45, 70], cp.sum(ship, axis=0) == [40, 35, 50, 30]
    assert result.objective == near(least(cp.sum(cp.multiply(rates, ship)), *limits))
    assert result.to_pandas("supply").to_dict() == near({"riverside": -1, "hilltop": -3, "harbour": 0})


def test_network():
    result = solved("00d_network")  # the smallest cut has the capacities 6 and 8
    prices = result.to_pandas("pipe")
    assert result.objective == near(14)
    assert prices[prices > 0.5].index.tolist() == [("upper", "weir"), ("lower", "tower")]


def test_the_course_runs_in_the_order_of_the_menu_and_asks_questions():
    lessons = re.findall(r"\]\((\w+\.opt)\)", (EXAMPLES / "README.md").read_text())
    assert lessons == [name for name in Folder(EXAMPLES).models() if "/" not in name]
    assert all("# Questions:\n# 1. " in (EXAMPLES / name).read_text() for name in lessons)


def test_workshop():
    result = solved("00a_workshop")  # both rows are active
    assert [result["tables"], result["chairs"], result.duals["wood"]] == near([3, 6, 5])
    assert [solved("00a_workshop", data={"table_profit": p})["chairs"] for p in (59, 61)] == near([6, 0])
    assert [solved("00a_workshop", data={"boards": b}).duals["wood"] for b in (35, 37)] == near([5, 0])


@pytest.mark.parametrize(
    ("name", "data", "unknown", "answer"),
    [
        ("02_multipliers", {"price": [1, 4]}, "bread", 3),
        ("05_logistic", {"lambda": 1e6}, "bias", np.log(212 / 357)),
        ("07_entropy", {"average": 3.5}, "p", [1 / 6] * 6),
        ("09_portfolio", {"gamma": 0}, "x", 1.0 * (MU.max() == MU)),
    ],
)
def test_answers_to_questions(name, data, unknown, answer):
    assert solved(name, data=data)[unknown] == near(answer)
