"""Parquet in, Parquet out: the oracle is what pyarrow and pandas read from the source."""

import json
from random import Random

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sqlsample
from sqlsample.sources.parquet import plain_schema
from sqlsample.sources.parquet.schema import read_footer
from tests.databases import run_python
from tests.sources.test_frames import ARROW, PANDAS, POLARS, generate
from tests.sources.test_text import invoke

NOT_IN_PARQUET = ("interval", "runs", "union", "list_view<item: int64>")
PANDAS_WRITES = [name for name in PANDAS if name[:3].lower() in ("int", "uin", "per", "big", "cat")]
PANDAS_WRITES += ["zoned", "timedelta", "seconds", "boolean", "string[python]", "float16"]


@pytest.fixture
def sampled(tmp_path):
    """The file that the command writes."""

    def sampled(source, *arguments):
        assert invoke(source, "-o", tmp_path / "out.parquet", *arguments).exit_code == 0
        return tmp_path / "out.parquet"

    return sampled


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ARROW if name not in NOT_IN_PARQUET])
@pytest.mark.parametrize("store_schema", [True, False])
def test_every_arrow_type(name, store_schema, tmp_path, sampled):
    rng, path = Random(name), tmp_path / "in.parquet"
    table, _ = generate("arrow", [name], rng, 30)
    table = table.cast(table.schema.set(0, pa.field("id", "int64", False, {"unit": "m"})))
    pq.write_table(table, path, row_group_size=7, store_schema=store_schema)
    source = pq.read_table(path)
    options = rng.choice([[], ["--seed", 1], ["--where", "id > 3"], ["--key", "id"], ["--replace"]])
    for got in (
        pq.read_table(sampled(path, "-k", 9, *options)),
        sqlsample.rows(path, 9).to_arrow(),
    ):
        assert (len(got), got.schema) == (9, source.schema)
        assert got.schema.metadata == source.schema.metadata
        assert got.schema.field("id").metadata == source.schema.field("id").metadata
        assert got.to_pylist() == [source.to_pylist()[i] for i in got["id"].to_pylist()]
    assert len(invoke(path, "-k", 9, "--format", "jsonl").stdout.splitlines()) == 9


@pytest.mark.parametrize("seed", range(8))
def test_what_pandas_wrote(seed, tmp_path, sampled):
    rng, path = Random(seed), tmp_path / "in.parquet"
    frame, _ = generate("pandas", rng.sample(PANDAS_WRITES, seed % 4 + 1), rng, 30)
    frame.to_parquet(path, row_group_size=7)
    source = pd.read_parquet(path)
    for got in (pd.read_parquet(sampled(path, "-k", 9)), sqlsample.rows(path, 9).to_pandas()):
        pd.testing.assert_frame_equal(got, source.take(got["id"].tolist()), check_exact=True)
        assert got.attrs == source.attrs
    only = pd.read_parquet(sampled(path, "-k", 9, "--columns", "id"))
    assert (only.shape, only.index.tolist()) == ((9, 1), list(range(9)))


def test_a_default_index_adds_no_column(tmp_path, sampled):
    pd.DataFrame({"id": range(30)}).to_parquet(path := tmp_path / "in.parquet")
    assert pq.read_schema(sampled(path, "-k", 9)) == pq.read_schema(path)


def test_what_polars_wrote(tmp_path, sampled):
    names = [n for n in POLARS if n.startswith(("Enum", "Cat", "Dur", "Date", "Array", "Dec"))]
    frame, _ = generate("polars", names, Random(1), 30)
    frame.write_parquet(path := tmp_path / "in.parquet", row_group_size=7)
    for got in (pl.read_parquet(sampled(path, "-k", 9)), sqlsample.rows(path, 9).to_polars()):
        assert got.schema == frame.schema
        assert got.equals(frame[got["id"]])


def test_geoparquet(tmp_path, sampled):
    column = {"encoding": "WKB", "geometry_types": ["Point"], "crs": None}
    geo = json.dumps({"version": "1.0.0", "primary_column": "at", "columns": {"at": column}})
    point = bytes.fromhex("00000000013ff00000000000004000000000000000")  # big-endian
    table = pa.table({"id": [1, 2], "at": [point, None]}, metadata={"geo": geo})
    pq.write_table(table, path := tmp_path / "in.parquet")
    assert pq.read_table(sampled(path, "-k", 2, "--in-order")).equals(table, check_metadata=True)
    assert b"geo" not in pq.read_metadata(sampled(path, "-k", 2, "--columns", "id")).metadata


def test_what_duckdb_wrote(tmp_path, sampled):
    cells = "1::UTINYINT a, uuid() b, '[1]'::JSON c, MAP {1: [2]} d, now() e, 1.5::DECIMAL(30, 9) f"
    for more in ("", ", INTERVAL 1 MONTH g"):
        path = tmp_path / "in.parquet"
        duckdb.sql(f"COPY (SELECT {cells}{more}) TO '{path}' (KV_METADATA {{'by': 'it''s me'}})")
        got, source = (duckdb.read_parquet(str(p)) for p in (sampled(path, "-k", 1), path))
        assert (got.types, got.fetchall()) == (source.types, source.fetchall())
        assert pq.read_metadata(tmp_path / "out.parquet").metadata[b"by"] == b"it's me"


@pytest.mark.parametrize("exotic", [{}, {"wait": pa.array([5], pa.duration("s"))}])
def test_files_with_other_columns_and_types(tmp_path, exotic):
    for day, cells in enumerate([{"x": [1], **exotic}, {"y": ["y"], "x": [2.5]}]):
        (tmp_path / f"day={day}").mkdir()
        pq.write_table(pa.table(cells), tmp_path / f"day={day}" / "a.parquet")
    for options in ({}, {"where": "day < 9"}):
        drawn = [sqlsample.rows(tmp_path, 1, columns="day,x,y", **options) for _ in range(25)]
        assert {repr(each.to_arrow().to_pylist()) for each in drawn} == {
            "[{'day': 0, 'x': 1.0, 'y': None}]",
            "[{'day': 1, 'x': 2.5, 'y': 'y'}]",
        }
    assert list(sqlsample.rows(tmp_path, 9, columns="day", in_order=True)) == [(0,), (1,)]
    assert list(sqlsample.rows(tmp_path, 9, where="day > 5")) == []


def test_a_seed_gives_the_same_rows_whoever_fetches(tmp_path):
    plain = pa.table(
        {"name": [f"n{-i % 7}" for i in range(200)], "id": [i // 3 for i in range(200)]}
    )
    pq.write_table(plain, tmp_path / "a")
    pq.write_table(plain.set_column(0, "name", plain["name"].dictionary_encode()), tmp_path / "b")
    for options in ({"seed": 1}, {"key": "id"}, {"key": "id", "per": "name", "in_order": True}):
        a, b = (list(sqlsample.rows(tmp_path / name, 5, **options)) for name in "ab")
        assert a == b


@pytest.mark.slow
def test_without_pyarrow(tmp_path):
    frame = pd.DataFrame({"wait": pd.to_timedelta([90], unit="s")}, pd.Index([7], name="n"))
    frame.to_parquet(tmp_path / "in.parquet")
    pq.write_table(pa.table({"big": ARROW["decimal256(60, 2)"]}), tmp_path / "big.parquet")
    code = """
        import os, sys
        sys.modules["pyarrow"] = None
        import sqlsample, sqlsample.cli
        os.chdir(sys.argv[1])
        print(*sqlsample.rows("big.parquet", 1).notes)
        sqlsample.cli.cli(["rows", "in.parquet", "-k", "1", "-o", "out.parquet"])
    """
    assert "may have rounded 'big'; pip install pyarrow" in run_python(code, tmp_path)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), frame)


@pytest.mark.parametrize("length", [4, 40, -3])
def test_a_file_that_was_cut_short(tmp_path, length):
    pq.write_table(pa.table({"a": [1]}), path := tmp_path / "a.parquet")
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(sqlsample.Error, match=r"a\.parquet is a Parquet file that was cut short"):
        sqlsample.rows(path, 1)


def test_files_that_disagree(tmp_path):
    def two(first, second):
        for name, cells in (("a", first), ("b", second)):
            cells.to_frame("x").to_parquet(tmp_path / f"{name}.parquet")
        return sqlsample.rows(tmp_path, 9, in_order=True)

    [note] = two(pd.Series([2**62 + 1]), pd.Series([5, None])).notes
    assert note.startswith("the files have column 'x' as BIGINT and as DOUBLE; read it as DOUBLE")
    with pytest.raises(sqlsample.Error, match="give column 'x' different units"):
        two(*(pd.Series(pd.period_range("2024-01", periods=1, freq=unit)) for unit in "MD"))
    drawn = two(*(pd.Series([1, 2], pd.RangeIndex(n, n + 2, name="id")) for n in (100, 200)))
    assert (drawn.to_pandas().index.tolist(), drawn.notes) == ([100, 101, 200, 201], [])


def test_a_filter_has_the_files_time_zone(tmp_path):
    hours = pd.date_range("2024-01-01", periods=48, freq="h", tz="Asia/Tokyo")
    pd.DataFrame({"t": hours}).to_parquet(path := tmp_path / "t.parquet")
    assert len(sqlsample.rows(path, 99, where="t < '2024-01-02'")) == 24


def test_tensors(tmp_path, sampled):
    table = pa.table({"x": pa.FixedShapeTensorArray.from_numpy_ndarray(np.eye(3)[:, None, :] + 1)})
    pq.write_table(table, path := tmp_path / "in.parquet")
    assert pq.read_table(sampled(path, "-k", 3, "--in-order")) == table
    assert len(invoke(path, "-k", 3, "--format", "jsonl").stdout.splitlines()) == 3
    assert len(sqlsample.rows(table, 3, where="x IS NOT NULL")) == 3


def test_plain_schemas_are_recognised_without_pyarrow(tmp_path):
    def is_plain(names=("id", "x0")):
        return plain_schema.is_plain(read_footer(path), list(names))

    path, kinds = tmp_path / "t.parquet", "integer floating decimal boolean date".split()  # noqa: SIM905
    kinds += [
        form.format(k) for k in ("string", "binary") for form in ("{}", "large_{}", "{}_view")
    ]
    for name in sorted(ARROW.keys() - set(NOT_IN_PARQUET)):
        pq.write_table(generate("arrow", [name], Random(1), 3)[0], path)
        type_ = ARROW[name].type
        is_of_a_kind = any(getattr(pa.types, f"is_{kind}")(type_) for kind in kinds)
        assert is_plain() == (is_of_a_kind or getattr(type_, "tz", "") is None), name
    field = pa.field("id", "int64", metadata={"comment": "the key"})
    pq.write_table(pa.table([[1]], pa.schema([field])), path)
    assert is_plain(["id"])
    for start in (5, 0):
        pd.DataFrame({"id": [1], "x0": [2]}, pd.RangeIndex(start, start + 1)).to_parquet(path)
        assert (is_plain(), is_plain(["id", "ID"])) == (start == 0, False)
