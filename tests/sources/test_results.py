"""A Rows becomes any frame, and a pickle, without losing a digit."""

import datetime as dt
import pickle
import sqlite3
import sys
from contextlib import closing
from decimal import Decimal
from xml.etree import ElementTree

import duckdb
import pytest

import sqlsample
from sqlsample import rows

BIG = 2**63 - 1


def as_lists(drawn):
    """The first column, from each library."""
    frames = drawn.to_polars().to_dict(as_series=False), drawn.to_arrow().to_pydict()
    return [next(iter(each.values())) for each in (drawn.to_pandas().to_dict("list"), *frames)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(inplace|Extension type)")
def test_every_duckdb_type(best_duck, capfd):
    best_duck.rows("CREATE TABLE t AS FROM test_all_types()")
    for columns in [None, *best_duck.con.table("t").columns]:
        drawn = rows(best_duck.con, 9, columns=columns)
        for frame in (drawn.to_pandas(), drawn.to_polars(), drawn.to_arrow()):
            assert frame.shape == (3, len(drawn.columns))
    assert capfd.readouterr().err == ""
    drawn = rows(best_duck.con, 9)
    restored = pickle.loads(pickle.dumps(drawn))
    ours, copy = drawn._table.relation(), restored._table.relation()
    assert ours.types == copy.types
    assert ours.select("COLUMNS(*)::TEXT").fetchall() == copy.select("COLUMNS(*)::TEXT").fetchall()


@pytest.mark.parametrize(
    ("type_", "value"),
    [
        *((type_, BIG) for type_ in ("BIGINT", "HUGEINT", "UHUGEINT", "DECIMAL(20)", "BIGNUM")),
        ("UBIGINT", 2**64 - 1),
        ("HUGEINT", 2**127 - 1),
        ("UHUGEINT", 2**128 - 1),
        ("DECIMAL(38, 2)", Decimal("12345678901234567.89")),
    ],
)
def test_duckdbs_long_numbers(type_, value):
    drawn = rows(duckdb.sql(f"FROM (VALUES ('{value}'::{type_}), (NULL))"), 2, in_order=True)
    assert [str(cells[0]) for cells in as_lists(drawn)] == [str(value)] * 3


def test_a_duration_for_polars():
    drawn = rows(duckdb.sql("SELECT INTERVAL 90 SECOND AS wait, 1 AS n"), 1)
    assert drawn.to_polars().rows() == [(dt.timedelta(seconds=90), 1)]


@pytest.mark.parametrize(
    ("cells", "typed"),
    [
        ([BIG, "null"], [BIG, None]),
        ([2**64 - 1, 1], [2**64 - 1, 1]),
        ([2**64, 1], [str(2**64), "1"]),
        ([BIG, 0.5], [str(BIG), "0.5"]),
        ([f"[{BIG}, null]", "[]"], [[BIG, None], []]),
        ([f"[{BIG}, 0.5]", "[]"], [f"[{BIG}, 0.5]", "[]"]),
        (['{"a": 1}', '{"b": [2.5]}'], [{"a": 1, "b": None}, {"a": None, "b": [2.5]}]),
        (['{"a": 1}', '{"a": "x"}'], ['{"a": 1}', '{"a": "x"}']),
        (["{}", "null"], ["{}", None]),
    ],
)
def test_json_values_get_one_type_or_become_text(tmp_path, cells, typed):
    (path := tmp_path / "t.jsonl").write_text("".join(f'{{"x": {cell}}}\n' for cell in cells))
    drawn = rows(path, 9, in_order=True)
    assert as_lists(drawn) == [[value for (value,) in drawn], typed, typed]


def test_sqlites_long_integers(lite):
    lite.load("t", "a", [(BIG,), (None,)])
    assert as_lists(rows(lite.con, 9, in_order=True)) == [[BIG, None]] * 3


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.parquet", "t.txt"])
def test_rows_of_a_file_can_be_pickled(tmp_path, name):
    form = {"t.jsonl": "json", "t.parquet": "parquet"}.get(name, "csv")
    duckdb.sql(
        f"COPY (SELECT nullif(i, 2) AS n FROM range(9) r(i)) TO '{tmp_path / name}' (FORMAT {form})"
    )
    drawn = rows(tmp_path / name, 5, **({} if name == "t.txt" else {"weight": "n"}))
    (tmp_path / name).unlink()
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(drawn))))
    assert (list(copy), copy.columns, copy.notes) == (list(drawn), drawn.columns, drawn.notes)
    assert copy.to_arrow() == drawn.to_arrow()


def test_a_pickle_of_an_earlier_release():
    stored = (
        b"ccopy_reg\n_reconstructor\n(csqlsample.sources.results\nRows\nc__builtin__\nobject\nNtR"
        b"(dV_table\nccopy_reg\n_reconstructor\n(csqlsample.sources.results\nListed\nc__builtin__\n"
        b"object\nNtR(dVcolumns\n(lVa\nasVcells\n(l(I7\ntasbsVcolumns\n(lVa\nasVnotes\n(lsb."
    )
    assert pickle.loads(stored).to_arrow().to_pydict() == {"a": [7]}


@pytest.fixture(params=["duckdb", "sqlite", "pandas", "parquet"])
def thirty(request, tmp_path):
    relation = duckdb.sql("""SELECT i, '<b>$' || i AS "a<&" FROM range(30) r(i)""")
    source = {"duckdb": relation, "pandas": relation.df()}.get(request.param, tmp_path / "data")
    if request.param == "parquet":
        relation.write_parquet(str(source))
    elif request.param == "sqlite":
        with closing(sqlite3.connect(source)) as con:
            relation.df().to_sql("t", con, index=False)
    return sqlsample.rows(source, 99, in_order=True)


@pytest.mark.parametrize("part", [slice(3), slice(-2, None), slice(None, None, -7), slice(9, 2)])
def test_indexing_and_slicing(thirty, part):
    assert (thirty[0], thirty[-1]) == ((0, "<b>$0"), (29, "<b>$29"))
    sliced, right = pickle.loads(pickle.dumps(thirty[part])), list(thirty)[part]
    assert (list(sliced), len(sliced), sliced.columns) == (right, len(right), thirty.columns)
    assert list(sliced[1:]) == right[1:]
    assert sliced.to_polars().rows() == list(sliced.to_pandas().itertuples(False, None)) == right
    assert sliced.to_arrow().column(0).to_pylist() == [i for i, _ in right]
    with pytest.raises(IndexError):
        thirty[30]
    with pytest.raises(TypeError, match="a number or a slice"):
        thirty["i"]


def test_html_is_escaped_and_cut_short(thirty):
    thirty.notes.append("<script>")
    page = ElementTree.fromstring(thirty._repr_html_())
    assert [cell.text for cell in page.iter("th")] == ["i", "a<&"]
    assert [row[1].text for row in page.find("table/tbody")] == [f"<b>${i}" for i in range(20)]
    assert [each.text for each in page.iter("p")] == [
        "30 rows, 2 columns; the first 20 rows are shown",
        "<script>",
    ]


def test_the_arrow_stream_protocol(thirty, monkeypatch):
    drawn = thirty[:]  # DuckDB finds it by this name
    assert duckdb.sql("SELECT * FROM drawn").fetchall() == list(drawn)
    assert pytest.importorskip("polars").DataFrame(thirty).rows() == list(thirty)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert not hasattr(thirty, "__arrow_c_stream__")


def test_other_libraries_get_pandas_own_types_as_text():
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    frame = pandas.DataFrame(
        {
            "band": pandas.cut([5, 100], [0, 18, 99]),
            "month": pandas.PeriodIndex(["2024-01", None], freq="M"),
            "span": pandas.arrays.IntervalArray.from_tuples([(0.0, 1.5), None]),
        }
    )
    drawn, right = (
        rows(frame, 2, in_order=True),
        [("(0, 18]", "2024-01", "(0.0, 1.5]"), (None,) * 3],
    )
    assert duckdb.connect().sql("SELECT * FROM drawn").fetchall() == right
    assert polars.DataFrame(drawn).rows() == drawn.to_polars().rows() == right
    assert polars.DataFrame(drawn[:0]).shape == (0, 3)


def test_a_sample_can_be_sampled_with_a_seed(thirty):
    assert list(rows(thirty, 5, seed=1)) == list(rows(thirty.to_pandas(), 5, seed=1))
