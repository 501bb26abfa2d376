"""Sheets as people lay them out, and rows whose order differs from one source to the next."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import modeler
from modeler import ModelError


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(declarations, formula, data=None, **files):
    """The value of a formula of data, and the notes as one text."""
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    result = modeler.solve(f"{declarations}\nvar z\nminimize z^2\nlet found = {formula}", data)
    found = result["found"]
    return getattr(found, "tolist", lambda: found)(), " ".join(result.notes)


def test_tables_side_by_side_have_their_own_labels():
    sheet = "item,cost,,item,cap\na,5,,b,1\nb,6,,a,2\n"
    assert read('param cost[n], cap[n] from "t.csv"', "cost .* cap", t=sheet) == ([10, 6], "")


@pytest.mark.parametrize(
    "declarations",
    [
        'param cost[n], cap[m] from "t.csv"',
        'set I from "t.csv"["item"]\nset P from "t.csv"["plant"]\nparam cost[I], cap[P] from "t.csv"',
    ],
)
@pytest.mark.parametrize("last", ["c,7,,,", ",,,r,7"])
def test_tables_side_by_side_have_their_own_lengths(declarations, last):
    sheet = f"item,cost,,plant,cap\na,5,,p,1\nb,6,,q,2\n{last}\n"
    assert read(declarations, '[sum(cost) + sum(cap), cap["q"]]', t=sheet)[0] == [21, 2]


def test_a_spacer_parts_nothing_from_rows_that_the_model_shares():
    sheet = "item,cost,,remark,cap\na,5,,new,1\nb,6,,old,2\n"
    assert read('param cost[n], cap[n] from "t.csv"', 'cap["b"]', t=sheet)[0] == 2


@pytest.mark.parametrize("title", ["", "Prices\n"])
@pytest.mark.parametrize("remark", ["new", "b"])
@pytest.mark.parametrize("cap", ['cap[n] from "t.csv"', 'cap from "t.csv"["cap"]'])
def test_text_after_a_spacer_leaves_the_rows_their_labels(title, remark, cap):
    sheet = f"{title}item,cost,,remark,cap\na,5,,{remark},1\nb,6,,old,2\n"
    declarations = f'param w[n] from "u.csv"\nparam {cap}'
    value, notes = read(declarations, '[cap["b"], w @ cap]', t=sheet, u="item,w\nb,100\na,10\n")
    assert value == [2, 210] and 'with labels = "remark"' in notes
    assert read(f'param {cap} with labels = "remark"', 'cap["old"]') == (2, "")


def test_the_same_labels_under_another_heading_get_a_note():
    sheet = "item,cost,,name,cap\na,5,,b,1\nb,6,,a,2\n"
    value, notes = read('param cap[n] from "t.csv"', 'cap["b"]', t=sheet)
    assert value == 1 and 'with labels = "item"' in notes
    assert read('param cap[n] from "t.csv" with labels = "item"', 'cap["b"]') == (2, "")


@pytest.mark.parametrize(
    "declarations",
    [
        'param cost[n], cap[m] from "t.csv"',
        'param cost[n] from "t.csv"\nparam cap[m] from "t.csv"',
        'set P from "t.csv"["plant"]\nparam cap[P], fee[P] from "t.csv"',
    ],
)
def test_tables_of_one_length_are_parted_by_the_model(declarations):
    sheet = "item,cost,,plant,cap,fee\na,5,,p,1,3\nb,6,,q,2,4\n"
    assert read(declarations, 'cap["q"]', t=sheet) == (2, "")


@pytest.mark.parametrize("sets", ["", "set I, J\n", "set I = {q, p}\nset J = {w, v, u}\n"])
def test_a_transport_tableau(sets):
    sheet = ",u,v,w,supply\np,2,2,3,350\nq,4,5,6,600\ndemand,325,300,275,\n"
    declarations = f'{sets}param c[I, J] from "t.csv"\nparam supply[I], demand[J] from "t.csv"'
    formula = '[sum(c), c["q", "u"], supply["q"], sum(supply), demand["w"], sum(demand)]'
    assert read(declarations, formula, t=sheet) == ([22, 4, 600, 950, 275, 900], "")


def test_an_empty_last_cell_is_no_tableau():
    with pytest.raises(ModelError, match="row 3, column 3: the cell is empty"):
        read('param u[n], v[n] from "t.csv"', "v", t="k,u,v\np,1,2\nq,3,\n")


def test_markdown():
    table = "| item | cost |\n|:---|---:|\n| a | 5 |\n| b | 6 |\n"
    assert read('param cost[n] from "t.csv"', "cost", t=table) == ([5, 6], "")


@pytest.mark.parametrize(
    ("first", "second", "heading"),
    [
        ("store,a\n101,1\n102,2\n", "store,b\n102,100\n101,10\n", "store"),
        ("kind,item,a\nx,p,1\nx,q,2\ny,r,0\n", "kind,item,b\nx,q,100\nx,p,10\ny,r,0\n", "item"),
    ],
)
def test_ids_in_different_orders(first, second, heading):
    model = 'param a[n] from "t.csv"{0}\nparam b[n] from "u.csv"{0}'
    value, notes = read(model.format(""), "a @ b", t=first, u=second)
    fix = f'with labels = "{heading}"'
    assert value == 120 and fix in notes
    assert read(model.format(f" {fix}"), "a @ b") == (210, "")
    assert read(model.format(""), "a @ b", u=first.replace(",a", ",b")) == (5, "")


def test_a_sorted_series():
    data = {"a": pd.Series([1, 2]), "b": pd.Series([100, 10]).sort_values()}
    assert "paired by position" in read("param a[n], b[n]", "a @ b", data)[1]
    assert (
        "paired by position" in read("param a[n], b[n]", "a @ b", {"a": {0: 1, 1: 2}, "b": {1: 3, 0: 4}})[1]
    )
    assert read("set K = {1, 0}\nparam a[K], b[K]", "[a[0], b[0]]", data) == ([1, 100], "")


def test_a_number_as_the_index_of_two_orders():
    data = {"a": {"p": 1, "q": 2}, "b": {"q": 100, "p": 10}}
    value, notes = read("param a[n], b[m]", "sum(a[i] * b[i] for i in 1..n)", data)
    assert value == 120 and "index `i`" in notes
    assert read("param a[n], b[n]", "sum(a[i] * b[i] for i in 1..n)", data) == (210, "")
    assert read("param a[n], b[m]", "sum(a[i] for i in 1..n) + sum(b[i] for i in 1..m)", data) == (113, "")


@pytest.mark.parametrize(
    ("shape", "table", "value"),
    [
        ("", "cost,100\nrate,0.05\n", 100),
        ("", "Cost:,100\n\nitem,v\na,1\nb,2\n", 100),
        ("", ",cost,w\n,x,y\na,1,2\nb,5,6\n", [1, 5]),
        ("[n]", "item,cost,w\na,1,2\n", [1]),
        ("[m, n]", ",cost,,w,\n,x,y,u,v\na,1,2,3,4\nb,5,6,7,8\n", [[1, 2], [5, 6]]),
    ],
)
def test_a_name_picks_part_of_a_table_that_would_fit_whole(shape, table, value):
    found, notes = read(f'param cost{shape} from "t.csv"', "cost", t=table)
    assert found == value and "takes only" in notes
    assert read(f'param cost{shape} from "t.csv"["cost"]', "cost") == (value, "")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("item,v\na,$5\nb,€6\n", "mixes `$`, `€`"),
        ("item\tv\na\t1.200 €\nb\t950 €\n", "read as 1.2"),
        ("item,v\nEverything,13\na,5\nb,6\nc,2\n", "Row 2 of `t.csv` is the sum"),
        ("v\n5\n6\n7\n18\n", "Row 5 of `t.csv` is the sum"),
        ("size,10,20,30\na,5.5,1.5,4.1\nb,6.2,2.1,4.2\n", "may be a header"),
    ],
)
def test_suspect_cells(table, words):
    assert words in read('param v from "t.csv"', "v", t=table)[1]


LONG = 'set A = {a, b}\nset B = {u}\nparam d[A, B] from "t.csv"'


def test_long_table_with_its_values_first():
    assert read(LONG, "d", t="miles,to,from\n2,u,b\n1,u,a\n") == ([[1], [2]], "")
    with pytest.raises(ModelError, match="no column `d`"):
        read(LONG, "d", t="id,from,to\n1,a,u\n2,b,u\n")


def test_long_table_whose_values_have_units():
    with pytest.raises(ModelError, match="no column `d`"):
        read(LONG, "d", t="from,to,miles,toll\na,u,2 mi,3\nb,u,4 mi,5\n")


def test_long_table_with_a_code_for_a_gap():
    assert "-999" in read(LONG, "d", t="from,to,d\na,u,2\nb,u,-999\n")[1]


def test_keys_that_would_fit_in_another_order():
    columns = {"week": [1, 1, 2, 2], "site": [1, 2, 1, 2], "c": [1, 2, 3, 4]}
    data = {"c": pd.DataFrame(columns)}
    value, notes = read("set P = 1..2\nset W = 1..2\nparam c[P, W]", "c[1, 2]", data)
    assert value == 2 and "`[week, site]`" in notes
    assert read("set Sites = 1..2\nset Weeks = 1..2\nparam c[Sites, Weeks]", "c[1, 2]", data) == (3, "")
    data = {"d": {"to": ["a", "b"], "from": ["b", "a"], "d": [1, 5]}}
    value, notes = read("set R = {(a, b), (b, a)}\nparam d[R]", "d[a, b]", data)
    assert value == 1 and "`[to, from]`" in notes


def test_other_years_than_those_of_the_set():
    with pytest.raises(ModelError, match="`2033` is not a member") as refusal:
        read('set Y = 2030..2032\nparam d[Y] from "t.csv"', "d", t="fy,d\n2031,3\n2032,1\n2033,2\n")
    assert "did you mean" not in refusal.value.fix


def test_pandas_keeps_the_weeks_of_a_model_with_sets():
    result = modeler.solve("var stock[0..2] >= 0\nvar make[1..2] >= 1\nminimize sum(stock) + sum(make)")
    assert list(result.to_pandas("stock").index) == [0, 1, 2]
    assert list(result.to_pandas("make").index) == [1, 2]


def test_the_sense_that_pulp_writes_as_a_comment():
    rows = "NAME t\nROWS\n N obj\n L r\nCOLUMNS\n x obj 1 r 1\nRHS\n rhs r 4\nENDATA\n"
    for sense, best in (("Maximize", 4), ("Minimize", 0)):
        Path("p.mps").write_text(f"*SENSE:{sense}\n{rows}")
        assert modeler.solve("p.mps").objective == pytest.approx(best)


@pytest.mark.parametrize(
    ("declarations", "table"),
    [
        ("param d[1..3]", "week,d\n2,5\n3,6\n4,7\n"),
        ("param d[1..T]", "week,d\n1,5\n2,6\n4,7\n"),
        ("set K\nparam d[K, 1..2]", "k,week,d\na,0,1\na,1,2\n"),
    ],
)
def test_other_weeks_than_those_of_a_range_from_one(declarations, table):
    with pytest.raises(ModelError, match="only in `d`: `[04]`"):
        read(f'{declarations} from "t.csv"', "d", t=table)


def test_a_range_from_one_orders_weeks_and_takes_years_by_position():
    frame = pd.DataFrame({3: [5], 1: [6], 2: [7]}, index=["a"])
    assert read("set K\nparam d[K, 1..3]", "d[a, :]", {"d": frame})[0] == [6, 7, 5]
    assert read("param d[1..2]", "d[1]", {"d": {2030: 5, 2031: 6}})[0] == 5


@pytest.mark.parametrize(
    ("sets", "header"),
    [
        ("set K\nset W = {10, 20, 30}", "plant,20,10,30"),
        ("set K = {a, b}\nset W = 1..3", "plant,2,1,3"),
        ("set K\nset W = 1..3", "k,2,1,3"),
    ],
)
def test_a_header_of_numbered_members(sets, header):
    table = f"{header}\na,5,6,7\nb,1,2,3\n"
    assert read(f'{sets}\nparam d[K, W] from "t.csv"', "d", t=table) == ([[6, 5, 7], [2, 1, 3]], "")


def test_a_first_row_that_counts():
    table, model = "a,1,2,3\nb,4,5,6\n", 'set K{}\nparam d[K, 1..3] from "t.csv"'
    assert read(model.format(" = {a, b}"), "sum(d)", t=table) == (21, "")
    value, notes = read(model.format(""), "sum(d)")
    assert value == 21 and "may be a header" in notes


def test_the_tableau_of_a_product_mix():
    sheet = ",desk,table,limit\nprofit,60,30,\nlumber,8,6,48\nfinish,4,2,20\n"
    model = 'set R, G\nparam use[R, G], profit[G], limit[R] from "t.csv"'
    assert read(model, "use @ profit - limit", t=sheet) == ([612, 280], "")


def test_a_matrix_over_a_set_leaves_the_column_of_another_param():
    model = 'set F\nset N = {fat, salt}\nparam cost[F] from "t.csv"\nparam has[F, N] from "t.csv"'
    assert read(model, "cost @ has", t="food,cost,salt,fat\na,1,2,3\nb,4,5,6\n") == ([27, 22], "")


def test_the_dates_of_a_long_table_rise():
    table = "date,firm,p\n2024-01-03,A,3\n2024-01-03,B,4\n2024-01-02,A,1\n2024-01-02,B,2\n"
    assert read('set D, K\nparam p[D, K] from "t.csv"', "p", t=table)[0] == [[1, 2], [3, 4]]


def test_sets_and_long_tables_by_sheet_column_and_range():
    book = openpyxl.Workbook()
    for row in (["food", "shop", "kg", "price"], ["a", "u", 1, 5], ["b", "u", 2, 6], ["c", "v", 3, 7]):
        book.active.append(row)
    book.create_sheet("Other").append(["shop", "price"])
    book.save("b.xlsx")
    for key, count in (("Sheet!shop", 2), ("Sheet!A2:A2", 1), ("Sheet!A2:B4", 3), ("Sheet", 3)):
        assert read(f'set K from "b.xlsx"["{key}"]', "sum(1 for k in K)")[0] == count
    pairs = 'set K from "b.xlsx"["Sheet!food", "Sheet!shop"]\nparam d[K] from "b.xlsx"["{}"]'
    assert read(pairs.format("Sheet!price"), "d")[0] == [5, 6, 7]
    assert read(pairs.format("Sheet!A1:C4"), "d")[0] == [1, 2, 3]


def test_a_number_that_is_another_entrys_label():
    data = {"d": {3: 5, 1: 6, 2: 7}}
    value, notes = read("param d[n]", "d[1]", data)
    assert value == 5 and 'write `"1"`' in notes
    assert read("param d[n]", 'd["1"]', data) == (6, "")


def test_a_slash_in_a_key_of_a_pair():
    model = 'set K from "t.csv"["i", "j"]\nparam d[K] from "t.csv"'
    assert read(model, 'd["a / b", c]', t="i,j,d\na / b,c,1\nc,c,3\n")[0] == 1


def test_thousands_in_a_list_explain_its_length():
    with pytest.raises(ModelError, match="separates thousands"):
        read("param d[2] = [1,200, 1,500]", "d")
