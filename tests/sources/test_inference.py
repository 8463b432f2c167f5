"""infer_types=True"""

import datetime as dt
import gzip
import json
from random import Random

import duckdb
import pandas as pd
import pytest

import sqlsample
from sqlsample.sources.text import delimited
from tests import command
from tests.sources.test_text import invoke

MARCH = dt.datetime(2024, 3, 5)


@pytest.fixture(
    params=["csv", *(pytest.param(w, marks=pytest.mark.slow) for w in ("wide", "json"))]
)
def inferred(request, read, monkeypatch):
    monkeypatch.setattr(delimited, "WIDE", 1 if request.param == "wide" else delimited.WIDE)

    def inferred(cells, **options):
        text = "i,x\n" + "".join(f'{i},"{cell}"\n' for i, cell in enumerate(cells))
        if request.param == "json":
            text = "\n".join(json.dumps({"i": i, "x": cell}) for i, cell in enumerate(cells))
        found = read(text, infer_types=True, **options)
        inferred.notes = read.notes
        return [row[-1] for row in found]

    return inferred


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", " -2", "NA", "", "0"], [1, -2, None, None, 0]),
        (["9223372036854775807", "-1"], [2**63 - 1, -1]),
        (["18446744073709551615", "1"], [2**64 - 1, 1]),
        (["1", "2.5", "1e3", "0.5", "NaN"], [1.0, 2.5, 1000.0, 0.5, None]),
        (["1.234,5", "2,25"], [1234.5, 2.25]),
        (["1,234,567", "8"], [1234567, 8]),
        (["true", "FALSE", ""], [True, False, None]),
        (["2024-03-05", "5 Mar 2024", "N/A"], [MARCH.date(), MARCH.date(), None]),
        (["05/03/2024", "31/03/2024"], [MARCH.date(), dt.date(2024, 3, 31)]),
        (["2024-03-05", "2024-03-05 1:30 PM"], [MARCH, MARCH.replace(hour=13, minute=30)]),
    ],
)
def test_a_column_of_one_type(inferred, cells, expected):
    assert repr(inferred(cells)) == repr(expected)


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "8"],
        ["8", "-01.5"],
        ["1", "two"],
        ["+4712345678"],
        ["192.168.100.200"],
        ["1.2.10", "2.14.12"],
        ["12345678901234567.89"],
        ["1_000", "2"],
        ["1e999", "2"],
        ["9007199254740993", "0.5"],
        ["1" * 30, "2"],
        ["true", "1"],
        ["NA", "null"],
        ["2024-02-30", "2024-02-28"],
        ["2024-03-05 00:00:00.123456789"],
        ["9:30", "10:15"],
    ],
)
def test_any_other_stays_as_it_is(inferred, cells):
    assert inferred(cells) == cells


def test_the_options_of_a_filter_apply(inferred):
    assert inferred(["3/5/2024"]) == ["3/5/2024"]
    assert "do not settle which is the day" in inferred.notes
    assert inferred(["3/5/2024"], dates="mdy") == [MARCH.date()]
    assert inferred(["20240305"], dates="%Y%m%d") == [MARCH.date()]
    assert (inferred(["1,500"]), "decimal='point'" in inferred.notes) == (["1,500"], True)
    assert inferred(["1,500"], decimal="comma") == [1.5]
    assert inferred(["5", "-999", "?"], null=[-999, "?"]) == [5, None, None]
    assert inferred(["5"], text="x") == ["5"]
    assert inferred(["5"], columns="X") == [5]
    assert inferred(["2024-03-05T02:00:00+02:00"]) == [MARCH.replace(tzinfo=dt.UTC)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usual", "last", "expected"),
    [
        ("1", "2.5", 1.0),
        ("1", "007", "1"),
        ("3/5/2024", "3/31/2024", MARCH.date()),
        ("", "5", None),
    ],
)
def test_cells_that_are_neither_first_nor_drawn_count_too(read, usual, last, expected):
    text = "i,x\n" + f"1,{usual}\n" * 150_000 + f"2,{last}\n"
    for content in (text, gzip.compress(text.encode())):
        assert repr(read(content, where="i = 1", infer_types=True)[0]) == repr((1, expected))
    if not usual:
        assert read(text, where="i = 2", infer_types=True) == [(2, 5)]


def test_what_pandas_wrote_comes_back(tmp_path):
    rng = Random(1)
    frame = pd.DataFrame(
        {
            "n": [rng.randrange(-(2**63), 2**63) for _ in range(50)],
            "gaps": pd.array([rng.choice([None, 2**62 + 1]) for _ in range(50)], "Int64"),
            "x": [rng.gauss() * 10 ** rng.randint(-30, 30) for _ in range(50)],
            "ok": [rng.random() < 0.5 for _ in range(50)],
            "at": pd.date_range(MARCH, periods=50, freq="1001ms", unit="us"),
        }
    )
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    drawn = sqlsample.rows(path, 99, in_order=True, infer_types=True)
    pd.testing.assert_frame_equal(drawn.to_pandas(), frame, check_exact=True)
    seeded = [sqlsample.rows(path, 3, seed=1, infer_types=each) for each in (True, False)]
    assert [row[0] for row in seeded[0]] == [int(row[0]) for row in seeded[1]]


@pytest.mark.slow
def test_the_command(tmp_path):
    text, line = b"n,ok,day\n1,true,2024-03-05\n", '{"n":1,"ok":true,"day":"2024-03-05"}\n'
    arguments = ["-k", 1, "--infer-types", "--format", "jsonl"]
    assert command.output("rows", *arguments, stdin=text) == line
    (path := tmp_path / "t.jsonl").write_text(line)
    assert invoke(path, *arguments).stdout == line
    invoke(path, *arguments[:3], "-o", tmp_path / "t.parquet")
    assert duckdb.sql(f"FROM '{tmp_path}/t.parquet'").fetchall() == [(1, True, MARCH.date())]
