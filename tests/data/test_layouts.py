"""Tables as publishers and spreadsheets lay them out. The numbers are made up."""

import gzip
import io
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from modeler.data import files
from modeler.data.request import Options, Request
from modeler.errors import ModelError

VECTOR, MATRIX, NAN = (None,), (None, None), np.nan
FACTORS = """Made from the 202401 database, for 2 portfolios.

Missing data are indicated by -99.99 or -999.

  Average Returns -- Monthly
,Mkt-RF,SMB
192607,    2.96,   -2.56
192608,    2.64,  -99.99

 Annual Factors: January-December
,Mkt-RF,SMB
  1927,   29.47,   -2.04
  1928,   35.39,    4.51

Copyright 2024 Some One
"""
INDICATOR = """"Data Source","Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","1960","1961","1962",
"Norland","NOR","GDP (US$)","","","",
"Sudland, Rep.","SUD","GDP (US$)","1958.5","2017.6","",
"Eastland","EAS","GDP (US$)","","3.5","",
"""
PRICES = "Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,\n2024-01-02,1,2,3,4\n2024-01-03,5,6,7,8\n"
FLAGGED = "unit,geo\\TIME_PERIOD\t2019 \t2020 \nPC,AT\t1.5 \t2.3 p\nPC,BE\t: c\t4 \n"
MERGED = ",2020,,2021,\n,Q1,Q2,Q1,Q2\na,1,2,3,4\nb,5,6,7,8\n"
DAYS, DROP = ("2024-01-02", "2024-01-03"), {"keeps_gaps": True}


@pytest.fixture
def read(tmp_path):
    def read(content, shape, *keys, name="p", suffix=".csv", **options):
        path = tmp_path / f"data{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        request = Request(name, keys, shape, Options(**options))
        data = files.Files().load(path, request)
        return data.values, data.labels, " ".join(request.notes)

    return read


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("text", "shape", "keys", "options", "values", "labels"),
    [
        (FACTORS, VECTOR, ["Mkt-RF"], {"table": 1}, [2.96, 2.64], ("192607", "192608")),
        (FACTORS, VECTOR, [], {"table": 2, "name": "Mkt_RF"}, [29.47, 35.39], ("1927", "1928")),
        (FACTORS.replace(",", " "), VECTOR, ["SMB"], {"table": 2}, [-2.04, 4.51], ("1927", "1928")),
        (
            FACTORS,
            VECTOR,
            ["SMB"],
            {"table": 1, "missing": (-99.99,), **DROP},
            [-2.56, NAN],
            ("192607", "192608"),
        ),
        (
            INDICATOR,
            VECTOR,
            ["1961"],
            {"labels": "Country Code", **DROP},
            [NAN, 2017.6, 3.5],
            ("NOR", "SUD", "EAS"),
        ),
        (INDICATOR, VECTOR, ["SUD"], DROP, [1958.5, 2017.6, NAN], ("1960", "1961", "1962")),
        (
            "Series,Country,2020 [YR2020]\nGDP,a,2\nGDP,b,3\n,,\nLast Updated: 06/28/2024,,\n",
            VECTOR,
            ["2020"],
            {},
            [2, 3],
            ("a", "b"),
        ),
        ("DATE,RATE\n2024-01-02,.\n2024-01-03,4\n", VECTOR, [], DROP, [NAN, 4], DAYS),
        (PRICES, MATRIX, [], {"name": "Close"}, [[1, 2], [5, 6]], ("A", "B")),
        (PRICES, MATRIX, ["B"], {}, [[2, 4], [6, 8]], ("Close", "Volume")),
        (PRICES, VECTOR, ["Volume / A"], {"labels": "Date"}, [3, 7], DAYS),
        (FLAGGED, VECTOR, ["2020"], {"labels": "geo"}, [2.3, 4], ("AT", "BE")),
        (FLAGGED, VECTOR, ["BE"], DROP, [NAN, 4], ("2019", "2020")),
        (MERGED, MATRIX, ["2021"], {}, [[3, 4], [7, 8]], ("Q1", "Q2")),
        ("item,cost,weight\n,EUR,kg\na,1,2\nb,3,4\n", MATRIX, [], {}, [[1, 2], [3, 4]], ("cost", "weight")),
        ("a,kind,b\n1,oak,2\n3,elm,4\n", MATRIX, ["b", "a"], {}, [[2, 1], [4, 3]], ("b", "a")),
        ("a,b,remark\n1,1\n2,5\n", VECTOR, ["b"], {}, [1, 5], None),
        (
            "Land,2020,2021,2022\na,1900,2000,2150\n",
            MATRIX,
            [],
            {},
            [[1900, 2000, 2150]],
            ("2020", "2021", "2022"),
        ),
        ('k,v\na,"$1,200"\nb, $-   \nc," $(1,300)"\n', VECTOR, [], {}, [1200, 0, -1300], ("a", "b", "c")),
        ("k;v\na;1.200 €\nb; -   € \n", VECTOR, [], {}, [1200, 0], ("a", "b")),
        ("k;v\na;1,459 €\nb;R$ 2\n", VECTOR, [], {}, [1.459, 2], ("a", "b")),
        ('k,v\na,"1,200"\nb,950\n', VECTOR, [], {"decimal": "."}, [1200, 950], ("a", "b")),
        ("k,v\npen,1\n#2 pencil,3\n", VECTOR, [], {}, [1, 3], ("pen", "#2 pencil")),
        ("k,cost,weight\na,1,2\n", VECTOR, [], {"name": "weight"}, [2], ("a",)),
        (
            "k,v\na,n.v.\nb,n.v.\nc,2\n",
            VECTOR,
            [],
            {"missing": ("n.v.",), **DROP},
            [NAN, NAN, 2],
            ("a", "b", "c"),
        ),
        ("k;v\na;1\nb;2\n______\nFrom a census.\n", VECTOR, [], {}, [1, 2], ("a", "b")),
        ("2020 2021\na 1 2\nb 3 4\n", VECTOR, ["2020"], {}, [1, 3], ("a", "b")),
        ("2021,2020,k\n1,2,a\n3,4,b\n", VECTOR, ["2020"], {}, [2, 4], None),
        ("1,2\n3,4\n\n5,6\n7,8\n", MATRIX, [], {"table": 2}, [[5, 6], [7, 8]], None),
    ],
)
def test_layouts(read, text, shape, keys, options, values, labels):
    found, found_labels, _ = read(text, shape, *keys, **options)
    np.testing.assert_array_equal(found, values)
    assert found_labels[-1] == labels


@pytest.mark.parametrize(
    ("text", "shape", "name", "message"),
    [
        (FACTORS, MATRIX, "p", "row 10, column 1: a second table"),
        ("k,2020,2021\na,1,2\nk,2020,2021\nb,3,4\n", MATRIX, "p", "row 3, column 1: a second table"),
        (PRICES, VECTOR, "Close", "2 columns under `Close`"),
        ("item,cost,weight\na,1,5 kg\nb,2,7 kg\n", VECTOR, "weight", "`5 kg` is not a number"),
        ("item,cost,Weight (kg)\na,1,5 kg\nb,2,7 kg\n", VECTOR, "weight", "`5 kg` is not a number"),
        ("Date,Close\n2024-01-02,1\n2024-01-03,2\n", VECTOR, "Date", "in the column `Date`"),
        ("name,value\nbudget,lots\nrate,0.05\n", (), "budget", "`lots` is not a number"),
        ("abc\n2\n3\n", (3,), "p", "row 1, column 1: `abc` is not a number"),
        ("<!DOCTYPE html>\n<p>404</p>\n", VECTOR, "p", "web page"),
        ("1 1:0.5 2:1\n1 2:x\n", MATRIX, "p", "row 2: `2:x`"),
        ("1 1:0.5 1:1\n", MATRIX, "p", "feature 1 is given twice"),
    ],
)
def test_refusals(read, text, shape, name, message):
    with pytest.raises(ModelError, match=message):
        read(text, shape, name=name)


@pytest.mark.parametrize(
    ("text", "shape", "words"),
    [
        ("yyyymm,a\n202401,1\n202402,2\n", MATRIX, 'labels = "yyyymm"'),
        ("k,v\na,1\nb,3\nAverage,2\n", VECTOR, "`Average`"),
        ("t,p\n1,10\n2,20\n3,5\nTotal,35\n", VECTOR, "`Total`"),
        ("k,a,b,Total\nx,1,2,3\ny,2,2,4\n", MATRIX, "column `Total`"),
        ("k,v\na,1\nb,-999\nc,2\n", VECTOR, "missing = -999"),
        ("Date,v\n01/05/2024,1\n01/04/2024,2\n12/29/2023,2\n", VECTOR, "newest row comes first"),
        ("k,v\npen,1\n#glue,9\nink,4\n", VECTOR, "row 3 (`#glue`)"),
        ("k,v\na,5%\nb,7\n", VECTOR, "`7` among percentages"),
        ("abc\n2\n3\n", VECTOR, "`abc`, is taken for a heading"),
        ("k,cost,mass\na,1,5 kg\nb,2,7 kg\n", VECTOR, "`mass` are not plain numbers"),
        ("name,value\nbudget,1\nrate,2\n", None, "has no row `p`"),
    ],
)
def test_suspect_tables_get_a_note(read, text, shape, words):
    assert words in read(text, shape)[2]


@pytest.mark.parametrize(
    "text", ["p\n1\n2\n", "k,v\na,-99\nb,-120\nc,80\n", "Date,v\n2024-01-02,1\n2024-01-03,2\n"]
)
def test_plain_tables_get_none(read, text):
    assert read(text, VECTOR)[2] == ""


def test_a_param_without_a_shape_takes_the_row_of_its_name(read):
    assert read("budget,100\nrate,0.05\n", None, name="budget")[0].tolist() == 100
    assert read("Budget:,100\n\nk,a,b\nx,1,2\ny,3,4\n", None, name="budget")[0].tolist() == 100
    values, _, note = read("a,1\nb,2\nc,3\n", None, name="c")
    assert values.tolist() == [1, 2, 3] and "every row" in note


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ("Nestlé", "München", "São Paulo")),
        ("cp1250", ("Łódź", "Gdańsk", "Kraków")),
        ("cp1251", ("хлеб", "молоко", "сыр")),
        ("cp932", ("東京", "大阪", "りんご")),
    ],
)
def test_a_guessed_code_page_gets_a_note(read, page, names):
    content = ("k;v\n" + "".join(f"{name};1\n" for name in names)).encode(page)
    assert page in read(content, VECTOR)[2]
    assert read(content, VECTOR)[1] == (names,)
    assert read(content, VECTOR, encoding=page)[1:] == ((names,), "")


def test_a_name_in_the_model_settles_the_code_page(read):
    assert read("k;a;ağırlık\nx;1;2\ny;3;4\n".encode("cp1254"), VECTOR, name="ağırlık")[0].tolist() == [2, 4]


PLAN = [["Costs"], [], [None, None, "town", "port"], [None, "north", 4, 5], [None, "south", 3, 2]]


@pytest.mark.parametrize(
    ("key", "shape", "values", "labels"),
    [
        ("Plan!C4:D5", MATRIX, [[4, 5], [3, 2]], (None, None)),
        ("$B$3:$D$5", MATRIX, [[4, 5], [3, 2]], (("north", "south"), ("town", "port"))),
        ("'Plan'!C4:D4", VECTOR, [4, 5], (None,)),
        ("Plan!D5", (), 2, ()),
    ],
)
def test_ranges(read, key, shape, values, labels):
    found = read(workbook(Plan=PLAN), shape, key, suffix=".xlsx")
    assert (found[0].tolist(), found[1]) == (values, labels)


@pytest.mark.parametrize(
    ("key", "message"), [("C4:D6", "row 6 is empty"), ("C4:E5", "`E` is empty"), ("Plna!C4:D5", "`Plan`")]
)
def test_a_range_is_never_cut_to_fit(read, key, message):
    with pytest.raises(ModelError, match=message):
        read(workbook(Plan=PLAN), MATRIX, key, suffix=".xlsx")


def test_libsvm(read):
    text = "+1 1:0.5 3:2\n-1 2:1 # a remark\n-1\n"
    assert read(text, (None, 4), suffix="")[0].toarray().tolist() == [[0.5, 0, 2, 0], [0, 1, 0, 0], [0] * 4]
    assert read(text, VECTOR, suffix=".t")[0].tolist() == [1, -1, -1]


def test_parquet(read):
    frame = pd.DataFrame({"kind": ["a", "b"], "u": [1, 2], "v": [0.1, None]}, index=pd.to_datetime(DAYS))
    values, labels, _ = read(frame.to_parquet(), VECTOR, name="u", suffix=".parquet")
    assert (values.tolist(), labels) == ([1, 2], (DAYS,))
    with pytest.raises(ModelError, match="row 2, column 4: the cell is empty"):
        read(frame.to_parquet(), VECTOR, "v", suffix=".parquet")


def test_packed_tables(read):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("Metadata_Country.csv", "x")
        archive.writestr("table.csv", "a,1\nb,2\n")
    for content, suffix in ((stream.getvalue(), ".zip"), (gzip.compress(b"a\t1\nb\t2\n"), ".tsv.gz")):
        assert read(content, VECTOR, suffix=suffix)[0].tolist() == [1, 2]


def test_a_plus_sign_in_matrix_market(read):
    text = "%%MatrixMarket matrix array real general\n2 1\n+2.0\n1e+1\n"
    assert read(text, VECTOR, suffix=".mtx")[0].tolist() == [2, 10]


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_with_an_object_in_it(read, compressed):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    stream = io.BytesIO()
    savemat(stream, {"p": np.array([1.0, 2.0])})
    header, array = stream.getvalue()[:128], stream.getvalue()[128:]
    name = struct.pack("<HH", 1, 4) + b"when"
    parts = element(6, struct.pack("<II", 17, 0)), name, element(1, b"MCOS"), element(1, b"datetime"), array
    variable = element(14, b"".join(parts))
    if compressed:
        variable = struct.pack("<II", 15, len(packed := zlib.compress(variable))) + packed
    assert read(header + variable + array, VECTOR, suffix=".mat")[0].tolist() == [1, 2]
    with pytest.raises(ModelError, match="MATLAB datetime"):
        read(header + variable + array, VECTOR, name="when", suffix=".mat")


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_long_table_with_text_and_gaps(read, separator, decimal):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=["a", "b"])
    frame.insert(1, "kind", "oak, red")
    frame.index = [f"r, {i}" if i % 7 else f"r{i}" for i in range(900)]
    for gaps in (False, True):
        frame.iloc[450, 2] = NAN if gaps else 0
        values, labels, _ = read(frame.to_csv(sep=separator, decimal=decimal), MATRIX, "b", "a", **DROP)
        np.testing.assert_array_equal(values, frame[["b", "a"]])
        assert labels[0] == tuple(frame.index)


@pytest.mark.parametrize(
    ("line", "message"),
    [("x,oak,1,2,3", "has 5 cells"), ("x,oak,1_0,2", "`1_0`"), ("x,oak,1e999,2", "column 3")],
)
def test_the_middle_of_a_long_table_gets_the_same_care(read, line, message):
    half = "name,oak,1.5,2.5\n" * 1001
    with pytest.raises(ModelError, match=f"row 1003.*{message}"):
        read(f"k,kind,a,b\n{half}{line}\n{half}", MATRIX, "a", "b")
