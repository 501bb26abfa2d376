"""Text tables as people and programs save them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from modeler.errors import ModelError

VECTOR, MATRIX = (None,), (None, None)
CLEAN = "asset,a,b\nNestlé,1234.5,-0.25\nAAPL,0.071,2\n"

SAME_TABLE = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "    "),
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'asset,a,b\nNestlé,"1234,5","-0,25"\nAAPL,"0,071",2\n',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "sep line with a rare delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Returns for 2024\n" + CLEAN,
    "padded title": "Returns,,\n,,\n" + CLEAN + ",,\n,,\n",
    "title with a comma": "Returns, monthly\n" + CLEAN,
    "title with a number": "Year:,2024\n\n" + CLEAN,
    "title above spaces": "Monthly returns of two assets in 2024\n\n" + CLEAN.replace(",", " "),
    "units": CLEAN.replace("b\n", "b\n,(EUR),(%)\n"),
    "no units": CLEAN.replace("b\n", "b\n,-,-\n"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "comments": "# 1,2,3\n% note\n" + CLEAN.replace("25\n", "25 # checked\n# more\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n"),
    "footnote": CLEAN + "\nFigures are provisional\nSource: a survey\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "margin": ",,,,\nTitle,,,,\n" + "".join(f",,{line}\n" for line in CLEAN.split()),
    "all quoted": '"asset","a","b"\n"Nestlé","1234.5","-0.25"\n"AAPL","0.071","2"\n',
    "two-line corner": CLEAN.replace("asset", '"the\nasset"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "european": "asset;a;b\nNestlé;1.234,50 €;\u22120,25\nAAPL;7,1\u00a0%;2\n",
    "french": "asset;a;b\nNestlé;1\u202f234,5;-,25\nAAPL;7,1E-02;+2\n",
    "swiss": "asset;a;b\nNestlé;1'234.5;-25%\nAAPL;.071;2.\n",
    "accounting": 'asset,a,b\nNestlé," $1,234.50 ",($0.25)\nAAPL,0.71D-01,$2\n',
    "R write.csv": '"","a","b"\n"Nestlé",1234.5,-0.25\n"AAPL",0.071,2\n',
    "R write.table": '"a" "b"\n"Nestlé" 1234.5 -0.25\n"AAPL" 0.071 2\n',
    "pandas index beside labels": ",asset,a,b\n0,Nestlé,1234.5,-0.25\n1,AAPL,0.071,2\n",
    "pandas index name": CLEAN.replace("asset,a,b", "kind,a,b\nasset,,"),
    "single quotes": "'asset','a','b'\n'Nestlé',1234.5,-0.25\n'AAPL',0.071,2\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
@pytest.mark.parametrize("shape", [MATRIX, (2, 2), None])
def test_forms_of_one_table(load, form, shape):
    data = load(SAME_TABLE[form], shape)
    assert data.values.tolist() == [[1234.5, -0.25], [0.071, 2]]
    assert data.labels == (("Nestlé", "AAPL"), ("a", "b"))
    assert data.values.flags.c_contiguous


@pytest.mark.parametrize(
    ("text", "shape", "values", "labels"),
    [
        ("5", (), 5, ()),
        ("gamma\n5\n", (), 5, ()),
        ("1,5\n", (), 1.5, ()),
        ("q,2\np,5\n", (), 5, ()),
        ("q,p\n2,5\n", (), 5, ()),
        ("5\n", VECTOR, [5], (None,)),
        ("5\n", MATRIX, [[5]], (None, None)),
        ("1,5\n", VECTOR, [1, 5], (None,)),
        ("100,200,300\n", VECTOR, [100, 200, 300], (None,)),
        ("1 234\n", VECTOR, [1, 234], (None,)),
        ("1,5\n2,5\n", MATRIX, [[1, 5], [2, 5]], (None, None)),
        ("0,05\n0,12\n", VECTOR, [0.05, 0.12], (None,)),
        ("1,5\n2\n", VECTOR, [1.5, 2], (None,)),
        ("mu\n1,5\n2,5\n", VECTOR, [1.5, 2.5], (None,)),
        ('"1,5"\n"2,5"\n', VECTOR, [1.5, 2.5], (None,)),
        ("My title\nmu\n1\n2\n", VECTOR, [1, 2], (None,)),
        ("Returns in 2024\n1\n2\n", VECTOR, [1, 2], (None,)),
        ("1\n\n2\n", (2,), [1, 2], (None,)),
        ("1.234\n2.345\n", VECTOR, [1.234, 2.345], (None,)),
        ("1,234;2,345\n", VECTOR, [1.234, 2.345], (None,)),
        ("1.234;2,5\n", VECTOR, [1234, 2.5], (None,)),
        ('"12,34,567",0.5\n', VECTOR, [1234567, 0.5], (None,)),
        ("-Inf,inf,∞,TRUE,FALSE\n", VECTOR, [-np.inf, np.inf, np.inf, 1, 0], (None,)),
        ("1 2\t3\n4\t5 6\n", MATRIX, [[1, 2, 3], [4, 5, 6]], (None, None)),
        ("a,b\n1,2\n", VECTOR, [1, 2], (("a", "b"),)),
        ("a,1\nb,2\n", VECTOR, [1, 2], (("a", "b"),)),
        ("Prices\na,1\nb,2\n", VECTOR, [1, 2], (("a", "b"),)),
        ("1,a\n2,b\n", VECTOR, [1, 2], (("a", "b"),)),
        ("Plant 1,5\nPlant 2,7\n", VECTOR, [5, 7], (("Plant 1", "Plant 2"),)),
        ("Plant 1\t5\nDepot 2\t7\n", VECTOR, [5, 7], (("Plant 1", "Depot 2"),)),
        ("a 0,05\nb 1,5\n", VECTOR, [0.05, 1.5], (("a", "b"),)),
        ('"Smith; J, Jr",1\n12" pipe,2\n', VECTOR, [1, 2], (("Smith; J, Jr", '12" pipe'),)),
        ("id,v\nNA,1\nb,2\n007,3\n", VECTOR, [1, 2, 3], (("NA", "b", "007"),)),
        ("01.02.2024;1\n02.02.2024;2\n", VECTOR, [1, 2], (("01.02.2024", "02.02.2024"),)),
        ("ticker,sector,mu\na,oil,1\nb,oil,2\n", VECTOR, [1, 2], (("a", "b"),)),
        ("ticker,p,q\na,1,\nb,2,x\n", VECTOR, [1, 2], (("a", "b"),)),
        ("# q p\n1 2\n3 4\n", VECTOR, [2, 4], (None,)),
        ("year,v\n2020,1\n2021,2\n", VECTOR, [1, 2], (("2020", "2021"),)),
        ("id,a,b\n7,1,2\n3,3,4\n", MATRIX, [[1, 2], [3, 4]], (("7", "3"), ("a", "b"))),
        ("year,a\n2020,1\n2021,2\n", (None, 2), [[2020, 1], [2021, 2]], (None, ("year", "a"))),
        ("name,2020,2021\na,1,2\nb,3,4\n", MATRIX, [[1, 2], [3, 4]], (("a", "b"), ("2020", "2021"))),
        ("2020,2021\n1.5,2.5\n", VECTOR, [1.5, 2.5], (("2020", "2021"),)),
        ("2020,2021\n1,2\n3,4\n", (2, None), [[1, 2], [3, 4]], (None, ("2020", "2021"))),
        ("2020,2021\n1,2\n3,4\n", (3, None), [[2020, 2021], [1, 2], [3, 4]], (None, None)),
        ("0,1,2\n3,4,5\n", MATRIX, [[0, 1, 2], [3, 4, 5]], (None, None)),
        ("0\n0.5\n1.0\n", VECTOR, [0, 0.5, 1], (None,)),
        ("0\n0.5\n1.0\n", (2,), [0.5, 1], (None,)),
        ("a,1,2,3\nb,4,5,6\n", MATRIX, [[1, 2, 3], [4, 5, 6]], (("a", "b"), None)),
        ('"x"\n"1" 5\n"2" 7\n', VECTOR, [5, 7], (("1", "2"),)),
        ('"x"\n"a" 5\n"b" 7\n', VECTOR, [5, 7], (("a", "b"),)),
        ("1,2\n3,4\n5,6\n", (2, 2), [[1, 2], [3, 4], [5, 6]], (None, None)),
        ("0,1\n2,3\n4,5\n", (2, 2), [[0, 1], [2, 3], [4, 5]], (None, None)),
        ("o,p,q\n1,2,3\n", VECTOR, [1, 2, 3], (("o", "p", "q"),)),
        (",0\n0,1.5\n1,2.5\n", VECTOR, [1.5, 2.5], (None,)),
        (",0\na,1.5\nb,2.5\n", VECTOR, [1.5, 2.5], (("a", "b"),)),
        ("ticker,0\na,1.5\nb,2.5\n", VECTOR, [1.5, 2.5], (("a", "b"),)),
        (",7,3\n7,1,2\n3,2,5\n", MATRIX, [[1, 2], [2, 5]], (("7", "3"), ("7", "3"))),
        ("7\n1\n2\n", (2,), [7, 1, 2], (None,)),  # the size is for the binder to refuse
    ],
)
def test_layouts(load, text, shape, values, labels):
    data = load(text, shape)
    assert (data.values.tolist(), data.labels) == (values, labels)


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("", VECTOR, "no numbers"),
        ("a,b\n", VECTOR, "no numbers"),
        ("1,2\n3,\n", MATRIX, "row 2, column 2: the cell is empty"),
        ("1,2,3\n4,5\n6,7,8\n", MATRIX, "row 2, column 3: the cell is empty"),
        ("1,2\n3,4,5\n6,7\n", MATRIX, "row 2, column 3: the row has 3 cells"),
        (",2\n3,4\n", MATRIX, "row 1, column 1: the cell is empty"),
        (",1,2\n3,4,5\n6,7,8\n", MATRIX, "row 1, column 1: the cell is empty"),
        ("1,,3\n4,,6\n", MATRIX, "row 1, column 2: the cell is empty"),
        ("a,b\n,1\n,2\n", MATRIX, "row 2, column 1: the cell is empty"),
        ("a,b\n1,\n2,\n", MATRIX, "row 2, column 2: the cell is empty"),
        ("1\n\n3\n", VECTOR, "row 2, column 1: the row is empty"),
        ('1\n""\n3\n', VECTOR, "row 2, column 1: the cell is empty"),
        ("NaN\n1\n2\n", VECTOR, "row 1, column 1: the value is missing"),
        ("1\n2\nNA\n", VECTOR, "row 3, column 1: the value is missing"),
        ("1\n#N/A\n2\n", VECTOR, "row 2, column 1: the value is missing"),
        ("1\n#DIV/0!\n2\n", VECTOR, "row 2, column 1: the value is missing"),
        ("k,v\na,\nb,2\n", VECTOR, "row 2, column 2: the cell is empty"),
        ("k,v\na,NA\nb,2\n", VECTOR, "row 2, column 2: the value is missing"),
        ("k,v\na,oops\nb,2\n", VECTOR, "row 2, column 2: `oops` is not a number"),
        ("k,v\na,1\nb,\n", VECTOR, "row 3, column 2: the cell is empty"),
        ("k,u,v\na,1,\nb,2,3\nc,4,5\n", MATRIX, "row 2, column 3: the cell is empty"),
        ("k,u,v\na,x,y\nb,2,3\nc,4,5\n", MATRIX, "row 2, column 2: `x` is not a number"),
        ("a,\nb,2\nc,3\n", VECTOR, "row 1, column 2: the cell is empty"),
        ("a,1\nb,2,3\nc,4,5\n", MATRIX, "row 1, column 3: the cell is empty"),
        ("x,2\n3,4\n5,6\n", MATRIX, "row 1, column 1: `x` is not a number"),
        ("1,x\n3,4\n5,6\n", MATRIX, "row 1, column 2: `x` is not a number"),
        ("1,2\nx,4\n5,6\n", MATRIX, "row 2, column 1: `x` is not a number"),
        ("1,2\nx,4\n", MATRIX, "row 2, column 1: `x` is not a number"),
        ("mu\nabc\n2\n", VECTOR, "row 2, column 1: `abc` is not a number"),
        ("1.2.3\n4\n5\n", VECTOR, "row 1, column 1: `1.2.3` is not a number"),
        ("1_000,2\n3,4\n5,6\n", MATRIX, "`1_000` is not a number"),
        ("1,2\n3,4+2i\n", MATRIX, "is not a number"),
        ("1e999,2\n", VECTOR, "row 1, column 1"),
        ("a,b\n1,2\n\nc,d\n3,4\n", MATRIX, "row 4, column 1"),
        ("k,p\na,1,5\nb,2,5\n", VECTOR, "the header has 2 cells"),
        ("a b\n1.5 2 3\n4 5 6\n", MATRIX, "the header has 2 cells"),
        ("n/a,-2.25,3\n1,2,6\n7,8,9\n", MATRIX, "row 1, column 1: the value is missing"),
        ('""\n1\n2\n', VECTOR, "row 1, column 1: the cell is empty"),
        ("about 0.5\n1\n2\n", VECTOR, "row 1, column 1: `about 0.5` is not a number"),
        ("a,0.5 kg\nb,1\nc,2\n", VECTOR, "row 1, column 2: `0.5 kg` is not a number"),
        ("1,2,3\n4,5,6\n", VECTOR, "2x3 matrix"),
        ("0,1,2\n3,4,5\n", VECTOR, "2x3 matrix"),
        ("a,1\n\nb,2,3\nc,4,5\n", MATRIX, "row 1, column 3: the cell is empty"),
        ("k,v\na,1\n\nb,\n", VECTOR, "row 4, column 2: the cell is empty"),
        ("1.5;2,5;3,5\n", VECTOR, "decimal mark"),
        ("1.234;5\n", VECTOR, "`1.234` could mean 1.234 or 1234"),
        ('"1,234",5\n', VECTOR, "`1,234` could mean 1234 or 1.234"),
        ("1,5\n2,5\n", VECTOR, "could be one number or 2 columns"),
        ("Plant 1,5\nDepot 2,7\n", VECTOR, "could be a decimal mark"),
        ("2020,2021\n1,2\n3,4\n", MATRIX, "could be a header or a row of data"),
        ("year,a,b\n2020,1,2\n2021,3,4\n", MATRIX, "could hold labels or data"),
        ("a,1\nb,2\nTotal,3\n", VECTOR, "is the sum of those above"),
        ("x,y\n1,2\n3,4\n", VECTOR, "none is named `p`"),
        ("p,p\n1,2\n3,4\n", VECTOR, "2 times"),
        ("1.5,2\n3,4\n", VECTOR, "2x2 matrix, but a vector"),
        ("1\n2\n", (), "but a scalar"),
        ('a,"1\nb,2\n', VECTOR, "row 1: a quote is never closed"),
        (b"PK\x03\x04\x00\x00", VECTOR, "not a text file"),
    ],
)
def test_refusals_name_the_file_and_the_place(load, text, shape, message):
    with pytest.raises(ModelError, match=message) as caught:
        load(text, shape)
    assert "data.csv" in caught.value.cause
    assert caught.value.fix


def test_a_key_picks_a_column_or_a_row(load):
    text = "name,mu,sd\na,1,2\nb,3,4\n"
    assert load(text, VECTOR, key="sd").values.tolist() == [2, 4]
    assert load(text, VECTOR, key="b").labels == (("mu", "sd"),)
    assert load(text, MATRIX, name="mu").values.shape == (2, 2)
    with pytest.raises(ModelError, match="did you mean `mu`"):
        load(text, VECTOR, key="mv")


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " "}])
@pytest.mark.parametrize("rows", [3, 700])
@pytest.mark.parametrize("index", ["default", "none", "dates", "shuffled"])
@pytest.mark.parametrize("named", [False, True])
def test_what_pandas_writes(load, options, rows, index, named):
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(rows, 3)), columns=list("abc") if named else None
    )
    if index == "dates":
        frame.index = pd.date_range("2024-01-01", periods=rows, name="date")
    elif index == "shuffled":
        frame = frame[::-1]
    data = load(frame.to_csv(index=index != "none", **options), MATRIX)
    assert np.array_equal(data.values, frame.to_numpy())
    row_labels = tuple(frame.index.astype(str)) if index in ("dates", "shuffled") else None
    assert data.labels == (row_labels, ("a", "b", "c") if named else None)


@pytest.mark.parametrize(
    ("line", "last", "expected"),
    [
        ("1.5,2.5", "3,7.1%", [3, 0.071]),
        ("1,5;2,5", "1.234;2", [1234, 2]),
        ("1;2", "1,5;2", [1.5, 2]),
        ("1\t2", "1,5\t2", [1.5, 2]),
        ("1.234\t2.345", "1,5\t2.000", [1.5, 2000]),
        ("1;2", "1.234;2", "could mean"),
        ("1.5,2.5", "3,", "row 3001, column 2: the cell is empty"),
        ("1.5,2.5", "3,nan", "row 3001, column 2: the value is missing"),
        ("1.5,2.5", "3,1e999", "row 3001, column 2"),
        ("1.5,2.5", "3,4,5", "row 3001, column 3"),
    ],
)
def test_the_last_line_of_a_long_table_gets_the_same_care(load, line, last, expected):
    text = f"{line}\n" * 3000 + last
    if isinstance(expected, str):
        with pytest.raises(ModelError, match=expected):
            load(text, MATRIX)
    else:
        assert load(text, MATRIX).values[-1].tolist() == expected


def test_a_small_table_imports_no_heavy_package(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    script = (
        "import sys; from modeler.data.python_values import convert;"
        "data = convert(sys.argv[1], name='p', shape=None);"
        "print(data.values.size, {'scipy', 'pandas'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"], text=True)
    assert output.strip() == "4 set()"
