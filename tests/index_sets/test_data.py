"""Members and keyed data from callers and files, and the labels of what comes back."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import modeler
from tests.binding.support import bound

COST = np.array([[4.0, 5, 6], [3, 2, 7]])
PLANTS, MARKETS = ["north", "south"], ["town", "port", "fen"]
WIDE = pd.DataFrame(COST, PLANTS, MARKETS)
LONG = WIDE.stack().rename_axis(["plant", "market"]).rename("cost").reset_index()
LISTED = "set Plants = {north, south}, Markets = {town, port, fen}\n"
ENDING = "\nvar z\nminimize z"


@pytest.fixture
def read(tmp_path):
    def bind(model, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "m.opt").write_text(model + ENDING)
        return modeler.load(tmp_path / "m.opt").bind()._prepared.model

    return bind


@pytest.mark.parametrize(
    "cost",
    [
        COST,
        COST.tolist(),
        WIDE.iloc[::-1, ::-1],
        WIDE.T,
        WIDE.reset_index(),
        WIDE.stack().iloc[::-1],
        WIDE.stack().to_dict(),
        WIDE.to_dict(),
        WIDE.T.to_dict(),
        dict(zip(PLANTS, COST.tolist(), strict=True)),
        LONG.iloc[::-1],
        LONG[["market", "cost", "plant"]],
        LONG.set_axis(["a", "b", "c"], axis=1)[["b", "a", "c"]],
        LONG.set_index(["plant", "market"]),
        LONG.to_dict("records"),
        LONG.to_numpy().tolist(),
    ],
)
def test_a_matrix_from_the_caller(cost):
    data = bound(f"{LISTED}param cost[Plants, Markets]{ENDING}", cost=cost).data["cost"]
    assert data.values.tolist() == COST.tolist() and list(map(list, data.labels)) == [PLANTS, MARKETS]


@pytest.mark.parametrize(
    "cost", [WIDE, LONG, WIDE.stack(), WIDE.stack().to_dict(), WIDE.to_dict(), WIDE.T.to_dict()]
)
def test_the_first_data_gives_the_members(cost):
    text = f"set Plants, Markets\nvar x[Plants]\nparam cost[Plants, Markets], need[Markets]{ENDING}"
    model = bound(text, cost=cost, need={"fen": 1, "town": 2, "port": 3})
    assert model.data["cost"].values.tolist() == COST.tolist() and model.data["need"].values.tolist() == [
        2,
        3,
        1,
    ]
    assert list(model.unknowns["x"].labels[0]) == PLANTS


@pytest.mark.parametrize(
    ("members", "labels"),
    [
        (["b", "a"], ["b", "a"]),
        ({"b", "a", 10, 9}, ["9", "10", "a", "b"]),
        ({"b": 1, "a": 2}, ["b", "a"]),
        ({"b": 1, "a": 2}.keys(), ["b", "a"]),
        (range(2), ["0", "1"]),
        (np.array([2.0, 0.5]), ["2", "0.5"]),
        (WIDE.columns, MARKETS),
        (LONG["plant"], PLANTS),
        ([("a", 1), ("b", 2)], ["a / 1", "b / 2"]),
        (LONG[["plant", "market"]][:2], ["north / town", "north / port"]),
        (WIDE.stack().index[:2], ["north / town", "north / port"]),
    ],
)
def test_members_from_the_caller(members, labels):
    assert list(bound(f"set S = {{c}}{ENDING}", S=members).sets["S"]) == labels


@pytest.mark.parametrize(
    "given", [{2: 7, 0: 5, 1: 6}, {0: 5, 1: 6, 2: 7}, pd.Series([6, 7, 5], [1, 2, 0]), [7, 6, 5]]
)
def test_numbers_are_keys(given):
    assert bound(f"set S = {{2, 1, 0}}\nparam p[S]{ENDING}", p=given).data["p"].values.tolist() == [7, 6, 5]


def test_three_axes_from_the_caller():
    cube = np.arange(12.0).reshape(2, 3, 2)
    index = pd.MultiIndex.from_product([PLANTS, MARKETS, [0, 1]])
    series = pd.Series(cube.ravel(), index)
    nested = {
        p: {m: dict(enumerate(cube[i, j])) for j, m in enumerate(MARKETS)} for i, p in enumerate(PLANTS)
    }
    text = f"{LISTED}param c[Plants, Markets, 0..1]{ENDING}"
    for given in (
        cube,
        cube.tolist(),
        series[::-1],
        series.to_dict(),
        series.unstack(),
        series.reset_index(),
        nested,
    ):
        assert bound(text, c=given).data["c"].values.tolist() == cube.tolist()
    for thin in (cube[:, :1], cube[:, :1].tolist()):
        assert bound(f"param c[a, b, d]{ENDING}", c=thin).data["c"].values.shape == (2, 1, 2)


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        ("set S", {"S": ["a", "a"]}, "row 2: `a` is repeated"),
        ("set S", {"S": 3}, "is a set"),
        ("set S", {"S": "abc"}, "is a set"),
        ("set S", {"S": ["a", None]}, "row 2"),
        ("set S", {"S": [("a", "b"), "c"]}, "row 2"),
        ("set Foods", {"Food": ["a"]}, "did you mean `Foods`"),
        (LISTED + "param c[Plants]", {"c": {"north": 1, "suoth": 2}}, "did you mean `south`"),
        (LISTED + "param c[Plants]", {"c": {"north": 1}}, "`south`"),
        (LISTED + "param c[Plants]", {"c": [1, 2, 3]}, "needs 2 entries"),
        (LISTED + "param c[Plants]= [1 for m in Markets]", {}, "differ"),
        (LISTED + "param c[Plants, Markets, Plants]", {"c": COST}, "3 axes"),
        (
            LISTED + "param c[Plants, Plants]",
            {"c": WIDE.iloc[:, :2].set_axis(PLANTS, axis=1).to_dict()},
            "by pairs",
        ),
    ],
)
def test_refusals_of_the_callers_data(text, data, words):
    with pytest.raises(modeler.ModelError, match=words):
        bound(text + ENDING, **data)


@pytest.mark.parametrize("sets", [LISTED, "set Plants, Markets\n"])
@pytest.mark.parametrize(
    "table",
    [
        LONG.to_csv(index=False),
        LONG.to_csv(),
        LONG.assign(**{"": ""})[["plant", "", "market", "cost"]].to_csv(index=False),
        LONG.to_csv(index=False, header=False),
        LONG.assign(miles=1)[["market", "plant", "miles", "cost"]].to_csv(index=False),
        LONG.set_axis(["from", "to", "dollars"], axis=1).to_csv(index=False, sep=";"),
        WIDE.to_csv(),
        WIDE.rename_axis("cost").to_csv(),
    ],
)
def test_a_matrix_from_a_file(read, sets, table):
    data = read(f'{sets}param cost[Plants, Markets] from "t.csv"', t=table).data["cost"]
    assert data.values.tolist() == COST.tolist() and list(map(list, data.labels)) == [PLANTS, MARKETS]


@pytest.mark.parametrize("roads", ["set Roads", 'set Roads from "t.csv"["from", "to"]'])
def test_pairs_from_a_file(read, roads):
    table = "from,to,cost,room\na,b,1,5\na,c,2,6\nb,c,3,7\n"
    model = read(
        f'{roads}\nparam cost[Roads], room[Roads] from "t.csv"\nlet v = room[a, c] * cost[b, c]', t=table
    )
    assert model.data["v"].values == 18


@pytest.mark.parametrize(
    ("model", "table", "values"),
    [
        ("set Weeks\nparam d[Weeks]", "week,d\n2,7\n0,5\n1,6\n", [5, 6, 7]),
        ("set S = {2, 0, 1}\nparam d[S]", "n,sold\n0,5\n1,6\n2,7\n", [7, 5, 6]),
        ("param d[0..T]", "t,d\n0,5\n2,7\n1,6\n", [5, 6, 7]),
        ("param d[0..2]", "5\n6\n7\n", [5, 6, 7]),
        ("set S\nparam d[S]", "e,d\n3,5\n2,6\n", [5, 6]),
        ("set S = {b, a}\nparam d[S]", "kind,name,d\nu,a,5\nv,b,6\n", [6, 5]),
        ("set P\nparam d[P, T]", "item,t,sold\na,2,6\na,1,5\nb,1,7\nb,2,8\n", [[5, 6], [7, 8]]),
        ("set P, Y\nparam d[P, Y]", "item,2020,2030\na,5,6\nb,7,8\n", [[5, 6], [7, 8]]),
        ("set A, B\nparam d[A, B]", "4,5,6\n4,2,1\n", [[4, 5, 6], [4, 2, 1]]),
        ("set R = {(a, b), (a, c)}, G\nparam d[R, G]", "i,j,u,v\na,c,3,4\na,b,1,2\n", [[1, 2], [3, 4]]),
        ("set R = {(1, 2), (1, 3)}\nparam d[R]", "i,j,d\n1,3,6\n1,2,5\n", [5, 6]),
    ],
)
def test_other_tables(read, model, table, values):
    assert read(f'{model} from "t.csv"', t=table).data["d"].values.tolist() == values


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("south,fen,7\nnorth,port,9\n", r"row 8.*\(north, port\)` is repeated: it is in row 3 too"),
        ("", r"no row for `\(south, fen\)`"),
        ("south,,7\n", "row 7, column 2: the row has no key"),
        ("suoth,fen,7\n", r"(?s)row 7.*did you mean `south`"),
        ("south,fen,seven\n", "row 7"),
    ],
)
def test_a_fault_in_a_long_table_names_its_row(read, rows, words):
    with pytest.raises(modeler.ModelError, match=words):
        read(f'{LISTED}param cost[Plants, Markets] from "t.csv"', t=LONG[:-1].to_csv(index=False) + rows)


@pytest.mark.parametrize("sets", ["set S = {a, b}", "set S"])
def test_a_repeated_label_names_its_row(read, sets):
    with pytest.raises(modeler.ModelError, match="row 4"):
        read(f'{sets}\nparam d[S] from "t.csv"', t="name,d\na,1\nb,2\na,3\n")


def test_two_params_never_share_a_column_by_default(read):
    with pytest.raises(modeler.ModelError, match="no column `room`"):
        read(
            f'{LISTED}param cost[Plants, Markets], room[Plants, Markets] from "t.csv"',
            t=LONG.to_csv(index=False),
        )


LABELLED = f"""{LISTED}set Roads = {{(north, town), (south, fen)}}
param goal = 2
var x[Plants, Markets, 0..1], flow[Roads], stock[0..1]
minimize sumsq(x - [i * 10 + j + t / 2 for i in 1..2, j in 1..3, t in 0..1])
  + sumsq(flow - goal) + sumsq(stock)
subject to
  cap: flow[i, j] <= 1 for (i, j) in Roads if j != town
  low: x[p, m, 0] >= 0 for p in Plants, m in Markets"""


def test_members_label_the_result():
    result = pickle.loads(pickle.dumps(modeler.solve(LABELLED)))
    assert result.to_pandas("x")["south", "port", 1] == pytest.approx(22.5)
    assert result.to_pandas("x").index.names == ["Plants", "Markets", None]
    assert result.to_pandas("flow")["north", "town"] == pytest.approx(2)
    assert result.to_pandas("stock").index.tolist() == [0, 1]
    assert result.to_pandas("cap")["south", "fen"] == pytest.approx(-2)
    assert result.to_pandas("low").columns.tolist() == MARKETS
    assert "south / port" in str(result) and "south / fen" in str(result).partition("dual of cap")[2]


@pytest.mark.parametrize(
    ("suffix", "shown"), [(".json", ""), (".csv", ""), (".csv", "x"), (".npz", ""), (".mat", "")]
)
def test_a_saved_result_is_matched_by_member(tmp_path, suffix, shown):
    result, path = modeler.solve(LABELLED + f"\nshow {shown}" * bool(shown)), tmp_path / f"saved{suffix}"
    result.save(path)
    turned = modeler.parse(LABELLED.replace("{town, port, fen}", "{fen, port, town}")).bind()
    point = {"x": path, "flow": [2, 1], "stock": 0} if shown else path
    assert turned.value(point) == pytest.approx(1 + 8 * 2**2)
    if suffix == ".json":
        assert json.loads(path.read_text())["certificate"]["constraints"][0]["labels"] == [["south / fen"]]


def test_a_sweep_keeps_the_sets():
    table = modeler.sweep(LABELLED, {"goal": [2, 3]}, data={"Plants": ["south", "north"]})
    assert [result["flow"][0] for result in table.results] == pytest.approx([2, 3])
