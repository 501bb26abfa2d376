import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import modeler
from tests.portfolio import DATA, TEXT, stocks

GAMMAS = [1, 2, 4, 5, 8, 10, 20]
WELLS = "var x; start x = 1; minimize (x^2 - 1)^2 + x / 4; s.t. -2 <= x <= 2"
DEEPER_WELL = np.roots([4, 0, -4, 0.25]).min()


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, scheduler_kwargs=http, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["none", "threads", "processes", "dask"])
def executor(request):
    if request.param == "none":
        yield None
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        yield request.getfixturevalue("client").get_executor()


def test_sweep(executor):
    table = modeler.sweep(TEXT, {"gamma": GAMMAS}, DATA, executor=executor)
    assert table["gamma"] == GAMMAS and set(table["status"]) == {"optimal"}
    assert table['x["stocks"]'] == pytest.approx([stocks(gamma) for gamma in GAMMAS], abs=1e-5)


def test_multistart_finds_the_deeper_well_and_repeats(executor):
    assert modeler.solve(WELLS)["x"] > 0
    result = modeler.solve(WELLS, multistart=8, seed=3, executor=executor)
    assert result["x"] == pytest.approx(DEEPER_WELL, abs=1e-5) and "best of 8 starts" in result.message
    assert result["x"] == modeler.solve(WELLS, multistart=8, seed=3)["x"]


def test_a_refusal_comes_back_from_a_worker(executor):
    with pytest.raises(modeler.ModelError, match="the sweep was at k = 5") as caught:
        modeler.sweep("param k; var x[2]\nminimize sumsq(x) + x[k]", {"k": [5, 6]}, executor=executor)
    assert caught.value.line == 2


@pytest.mark.parametrize("ks", [[1, 2, 5], [5, 1, 2], [1, 5, 6, 2, 7]])
def test_a_refused_point_keeps_its_row_and_the_others_theirs(executor, ks, tmp_path):
    table = modeler.sweep("param k; var x[2]\nminimize sumsq(x) + x[k]; show x", {"k": ks}, executor=executor)
    assert table["k"] == ks and table["status"] == ["optimal" if k <= 2 else "stalled" for k in ks]
    assert table["x[1]"] == pytest.approx([{1: -0.5, 2: 0}.get(k, np.nan) for k in ks], abs=1e-6, nan_ok=True)
    refused = table[ks.index(5)]
    assert "line 2" in refused.message and "k = 5" in refused.message
    assert refused.message in repr(table) and refused.message in repr(pickle.loads(pickle.dumps(table)))
    assert "k = 5" in table._repr_html_() and "stalled" in repr(refused)
    for name in ("table.json", "table.csv", "table.png"):
        (table.plot if name.endswith("png") else table.save)(tmp_path / name)
    assert len(pd.read_csv(tmp_path / "table.csv")) == len(ks)


def test_multistart_maximises_under_maximize():
    result = modeler.solve(WELLS.replace("minimize (x^2 - 1)^2 +", "maximize -(x^2 - 1)^2 -"), multistart=8)
    assert result["x"] == pytest.approx(DEEPER_WELL, abs=1e-5)


def test_a_tall_dask_array_stays_on_the_workers(client):
    import dask
    import dask.array as da

    matrix = np.random.default_rng(0).normal(size=(2000, 4))
    target = matrix @ [1, 2, 3, 4]
    with dask.config.set(scheduler=client):
        tall = client.persist(da.from_array(matrix, chunks=(1000, 4)))
        result = modeler.solve(
            "param A[m, n], b[m]; var x[n]; minimize sumsq(A @ x - b)", {"A": tall, "b": target}
        )
    assert result["x"] == pytest.approx([1, 2, 3, 4], abs=1e-4)


def test_threads_share_one_problem():
    text = "param C[n, n]; var X[n, n]; minimize sumsq(X - C); s.t. X in correlation"
    problem = modeler.parse(text).bind({"C": [[1, 1, 0], [1, 1, 1], [0, 1, 1]]})
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda start: problem.solve(start={"X": start}), range(8)))
    for result in results:  # Higham (2002), section 4
        assert result["X"][0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


def test_each_point_starts_from_the_last_answer():
    starts = []
    modeler.sweep(TEXT, {"gamma": [2, 5]}, DATA, callback=lambda s: s.iteration or starts.append(s["x"][1]))
    assert starts[1] == pytest.approx(stocks(2), abs=1e-5)


def test_files_are_read_once_and_defaults_follow_the_sweep(tmp_path):
    (tmp_path / "c.csv").write_text("1\n2\n")
    text = 'param c[n] from "c.csv"; param t; param u = 2 * t; var x[n]; minimize sumsq(x - u * c)'
    (tmp_path / "m.opt").write_text(text)
    remove = (tmp_path / "c.csv").unlink
    table = modeler.sweep(tmp_path / "m.opt", {"t": [1, 2]}, callback=lambda _: remove(missing_ok=True))
    assert table["x[2]"] == pytest.approx([4, 8])


def test_a_sweep_goes_on_past_new_shapes_domains_and_empty_sets():
    sizes = modeler.sweep("param n; var x[n]; minimize sumsq(x); s.t. x in simplex", {"n": [1, 2]})
    assert sizes["x[2]"] == [None, pytest.approx(0.5)]
    domains = modeler.sweep("param a; var x; minimize x - log(x - a)", {"a": [0, 5]})
    assert domains["x"] == pytest.approx([1, 6], abs=1e-4)
    sets = modeler.sweep("param a; var x; minimize x^2; s.t. a <= x <= 1", {"a": [0.5, 2, 1]})
    assert sets["status"] == ["optimal", "infeasible", "optimal"]


def test_a_grid_as_a_frame_and_a_file(tmp_path):
    table = modeler.sweep("param a, b; var x; minimize (x - a * b)^2", {"a": [1, 2], "b": np.array([3, 4])})
    table = pickle.loads(pickle.dumps(table))
    table.save(tmp_path / "t.csv")
    for frame in (table.to_pandas(), pd.read_csv(tmp_path / "t.csv")):
        assert frame[["a", "b", "x"]].to_numpy() == pytest.approx(
            np.array([[1, 3, 3], [1, 4, 4], [2, 3, 6], [2, 4, 8]])
        )


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({}, "needs a `param`"),
        ({"gamma": 3}, "not a list"),
        ({"gamma": []}, "no values"),
        ({"gama": [1]}, "did you mean `gamma`"),
        ({"mu": [1]}, "both swept and given"),
        ({"gamma": range(10**12)}, "more than"),
    ],
)
def test_bad_sweeps(over, words):
    with pytest.raises(modeler.ModelError, match=words):
        modeler.sweep(TEXT, over, DATA)


def test_compare_runs_each_method_with_the_options_that_fit_it():
    table = modeler.compare(TEXT + "option method = sgp\noption line_search = max", DATA)
    assert {"sgp", "ginexpm", "pgmm"} <= set(table["method"])
    for result, error in zip(table, table["error"], strict=True):
        assert error == pytest.approx(abs(result.objective - 0.025), abs=1e-12)
        assert not result.success or result["x"] == pytest.approx([0.6, 0.4], abs=1e-4)


def test_compare_refuses_an_option_that_no_method_takes():
    with pytest.raises(modeler.ModelError, match="bounded"):
        modeler.compare("var x; minimize (x - 1)^2; s.t. x >= 0", projection="frank-wolfe")
