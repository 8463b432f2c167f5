"""A sample of a frame is what the frame's own library takes at the drawn positions."""

import datetime as dt
import pickle
import uuid
from collections import Counter
from decimal import Decimal
from random import Random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pytest
from polars.testing import assert_frame_equal

import sqlsample
from sqlsample import rows
from tests.databases import run_python
from tests.engines.test_random_by import by_definition
from tests.fairness import Biased, assert_uniform

BIG, DAY, NOON = 2**63 - 1, dt.date(2024, 2, 29), dt.datetime(2024, 2, 29, 12)
FINE = [1, 2, 1_700_000_000_123_456_789]  # as nanoseconds, the first two round alike
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def objects(*cells):
    return pd.Series([*cells, None], dtype=object)


def gapped(index):
    return pd.Series(index).reindex(range(4))


# Each has three different cells and then, where it can, a missing one.
ARROW = {
    **{name: pa.array([3, 0, 127, None], name) for name in INTEGERS},
    "big": pa.array([BIG, BIG - 1, 0, None]),
    "bool": pa.array([True, False, None]),
    "null": pa.nulls(1),
    "float16": pa.array(np.array([1, 2.5, -1], "float16")),
    **{name: pa.array([0.5, float("inf"), -1, None], name) for name in ("float32", "float64")},
    **{
        str(type_): pa.array([Decimal("1.25"), Decimal("1.5"), Decimal(7), None], type_)
        for type_ in (pa.decimal32(9, 2), pa.decimal128(38, 2), pa.decimal256(60, 2))
    },
    **{
        str(type_): pa.array(["007", "", "é" * 20, None], type_)
        for type_ in (pa.string(), pa.large_string(), pa.string_view())
    },
    **{
        str(type_): pa.array([b"\0\xff", b"ab", b"AB", None], type_)
        for type_ in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(2))
    },
    **{
        str(type_): pa.array([*FINE, None], type_)
        for type_ in (pa.timestamp("ns"), pa.timestamp("ns", "Asia/Tokyo"), pa.duration("ns"))
    },
    **{
        str(type_): pa.array([0, 1000, 2000, None], type_)
        for type_ in (
            *(pa.date32(), pa.time32("s"), pa.time64("ns"), pa.duration("s")),
            *(pa.timestamp("s"), pa.timestamp("ms", "+05:30")),
        )
    },
    "date64": pa.array([DAY, dt.date.min, dt.date.max, None], pa.date64()),
    "interval": pa.array([(1, 0, 0), (0, 30, 0), (0, 0, 1), None], pa.month_day_nano_interval()),
    **{
        str(type_): pa.array([[BIG, None], [1, 2], [2, 1], None], type_)
        for kind in (pa.list_, pa.large_list, pa.list_view, lambda item: pa.list_(item, 2))
        for type_ in [kind(pa.int64())]
    },
    "struct": pa.array([{"a": BIG, "b": ["x"]}, {"a": None, "b": []}, {"a": 1}, None]),
    "map": pa.array([[("a", 1)], [], [("b", 2)], None], pa.map_(pa.string(), pa.int8())),
    "dictionary": pa.DictionaryArray.from_arrays(
        [2, 0, 1, None], ["z", "y", "x", "w"], ordered=True
    ),
    "runs": pc.run_end_encode(pa.array([5, 6, 7, None])),
    "union": pa.UnionArray.from_sparse(
        pa.array([0, 1, 0], "int8"), [pa.array([1, 2, 3]), pa.array(["a", "b", "c"])]
    ),
    "uuid": pa.array([uuid.UUID(int=i).bytes for i in range(3)], pa.uuid()),
    "json": pa.array(["1", '"a"', "[]", None], pa.json_()),
}
POLARS = {
    **{
        name: pl.Series([3, 0, 127, None], dtype=getattr(pl, name))
        for name in (f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64, 128))
    },
    "big": pl.Series([2**127 - 1, 2**127 - 2, 0, None], dtype=pl.Int128),
    **{
        str(dtype): pl.Series([0.5, float("nan"), -1.0, None], dtype=dtype)
        for dtype in (pl.Float16, pl.Float32, pl.Float64)
    },
    **{
        str(dtype): pl.Series(["007", "", "é", None], dtype=dtype)
        for dtype in (pl.String, pl.Categorical, pl.Enum(["é", "unused", "007", ""]))
    },
    **{
        str(dtype): pl.Series([*FINE, None]).cast(dtype)
        for dtype in (pl.Datetime("ns"), pl.Datetime("ns", "Asia/Tokyo"), pl.Duration("ns"))
    },
    **{
        str(dtype): pl.Series([0, 1000, 2000, None]).cast(dtype)
        for dtype in (pl.Date, pl.Time, pl.Duration("ms"), pl.Datetime("ms", "Europe/Oslo"))
    },
    "Boolean": pl.Series([True, False, None]),
    "Null": pl.Series([None]),
    "Binary": pl.Series([b"\0", b"", b"\xff", None]),
    "Decimal": pl.Series([Decimal("12345678901234567.89"), Decimal("1.50"), None]),
    "List": pl.Series([[BIG, None], [], [1], None]),
    "Array": pl.Series([[1, 2], [2, 1], None], dtype=pl.Array(pl.Int8, 2)),
    "Struct": pl.Series([{"a": BIG, "b": "x"}, {"a": None, "b": "y"}, None]),
    "Object": pl.Series([object(), object(), {1}], dtype=pl.Object),
}
PANDAS = {
    **{name: pd.Series([3, 0, 127], dtype=name) for name in INTEGERS},
    **{
        name: pd.Series([3, 0, 127, None], dtype=name)
        for name in [
            *(name.title().replace("Ui", "UI") for name in INTEGERS),
            *("Float32", "Float64", "float16", "float32", "float64", "Sparse[float]"),
        ]
    },
    "big": pd.Series([BIG, BIG - 1, 0, None], dtype="Int64"),
    "complex": pd.Series([1j, 2j, 1]),
    "bool": pd.Series([True, False]),
    "boolean": pd.Series([True, False, None], dtype="boolean"),
    **{
        name: pd.Series(["007", "", "é", None], dtype=name)
        for name in ("object", "string[python]", "string[pyarrow]", "category")
    },
    "default text": pd.Series(["007", "", "é", None]),
    "ordered": pd.Series(pd.Categorical([3, 1, 2, None], [3, 2, 1, 0], ordered=True)),
    "cut": pd.Series(pd.cut([1, 5, 9, np.nan], [0, 3, 6, 9])),
    "period": gapped(pd.period_range("2024-01", periods=3, freq="M")),
    "interval": gapped(pd.interval_range(0.0, 3.0)),
    "datetime": gapped(pd.to_datetime(FINE)),
    "seconds": gapped(pd.to_datetime([0, 1, 2], unit="s").as_unit("s")),
    "zoned": gapped(pd.to_datetime(FINE, utc=True).tz_convert("Asia/Tokyo")),
    "timedelta": gapped(pd.to_timedelta(FINE)),
    "mixed numbers": objects(1, 2.5, 2**70),
    "mixed": objects(1, "1", {2}),
    "decimals": objects(Decimal("1.5"), Decimal("1.25"), Decimal("12345678901234567.89")),
    "dates": objects(DAY, NOON, dt.time(12)),
    "lists": objects([], ["a"], [[1]]),
    "dicts": objects({"a": 1}, {"a": 1, "b": 2}, {}),
    "arrays": objects(np.eye(2), np.eye(3), np.zeros(2)),
    "others": objects(b"\xff", uuid.UUID(int=1), "cut \ud83d"),
    **{
        f"arrow {name}": pd.Series(pd.arrays.ArrowExtensionArray(ARROW[name]))
        for name in ("big", "string", "struct", "decimal256(60, 2)", "duration[s]", "float16")
    },
}
POOLS = {"pandas": PANDAS, "polars": POLARS, "arrow": ARROW}


class Sales(pd.DataFrame):
    @property
    def _constructor(self):
        return Sales


def arrow_cells(column, picks):
    """In chunks of one, since `take` lacks some types."""
    return pa.chunked_array([column[i : i + 1] for i in picks], column.type)


def generate(library, names, rng, n):
    """A frame with `id`, the row's position, and x0, x1, ... And which cell each row has in x0."""
    pools = [POOLS[library][name] for name in names]
    picks = [[rng.randrange(len(pool)) for _ in range(n)] for pool in pools]
    pairs = list(enumerate(zip(pools, picks, strict=True)))
    if library == "arrow":
        columns = {f"x{i}": arrow_cells(pool, own) for i, (pool, own) in pairs}
        return pa.table({"id": pa.array(range(n), "int64"), **columns}, metadata={"k": "v"}), picks[
            0
        ]
    if library == "polars":
        columns = {f"x{i}": pool.gather(own) for i, (pool, own) in pairs}
        return pl.DataFrame({"id": pl.int_range(n, eager=True), **columns}), picks[0]
    columns = {f"x{i}": pool.take(own).reset_index(drop=True) for i, (pool, own) in pairs}
    frame = Sales({"id": range(n), **columns})
    frame.index = rng.choice(
        [
            pd.RangeIndex(5, 5 + 2 * n, 2),
            pd.Index([f"u{i % 3}" for i in range(n)], name="user"),
            pd.date_range("2024", periods=n, tz="Asia/Tokyo"),
            pd.MultiIndex.from_arrays([range(n), ["a"] * n], names=["n", None]),
        ]
    )
    frame.attrs["unit"], frame.columns.name = "kg", "field"
    return frame, picks[0]


def assert_is_taken(drawn, frame):
    """Gives the positions."""
    if isinstance(frame, pd.DataFrame):
        got = drawn.to_pandas()
        expected = frame.take(positions := got["id"].tolist())
        pd.testing.assert_frame_equal(got, expected, check_exact=True, check_frame_type="equiv")
        assert (type(got), got.attrs) == (type(frame), frame.attrs)
    elif isinstance(frame, pl.DataFrame):
        got = drawn.to_polars()
        expected = frame[pl.Series(positions := got["id"].to_list(), dtype=pl.UInt32)]
        assert (got.schema, repr(got.rows())) == (expected.schema, repr(expected.rows()))
    else:
        got = drawn.to_arrow()
        positions = got["id"].to_pylist()
        assert got.schema.equals(frame.schema, check_metadata=True)
        for name in frame.column_names:
            assert [c.as_py() for c in got[name]] == [frame[name][i].as_py() for i in positions]
    assert [row[0] for row in drawn] == positions
    return positions


@pytest.mark.parametrize("library", POOLS)
def test_generated_frames(library):
    rng = Random(library)
    for _ in range(40):
        names = rng.sample(list(POOLS[library]), 4)
        frame, _ = generate(library, names, rng, n := rng.choice([0, 1, 25]))
        options = rng.choice([{"k": 7}, {"k": 0}, {"fraction": 1}])
        options |= rng.choice(
            [{}, {"replace": True}, {"seed": 3}, {"key": "id"}, {"where": "id >= 0"}]
        )
        options["in_order"] = rng.random() < 0.3
        positions = assert_is_taken(rows(frame, **options), frame)
        size = options.get("k", n)
        assert len(positions) == (size if n and "replace" in options else min(size, n))
        if {"seed", "key"} & options.keys():
            lowest = sorted(range(n), key=lambda i: by_definition(i, options.get("seed", 0)))[:size]
            assert positions == (sorted(lowest) if options["in_order"] else lowest)


EVERY = [(library, name) for library, pool in POOLS.items() for name in pool]


@pytest.mark.slow
@pytest.mark.parametrize(("library", "name"), EVERY)
def test_every_type(library, name):
    frame, picks = generate(library, [name], Random(name), 24)
    drawn = rows(frame, 2, per="x0")
    groups = Counter(picks[position] for position in assert_is_taken(drawn, frame))
    assert groups == {pick: min(count, 2) for pick, count in Counter(picks).items()}
    present = [row[0] for row in rows(frame, 99, in_order=True) if row[1] is not None]
    assert [row[0] for row in rows(frame, 99, where="x0 IS NOT NULL", in_order=True)] == present
    for other in (drawn.to_pandas(), drawn.to_polars(), drawn.to_arrow()):
        assert other.shape == (len(drawn), 2)
    if "Object" not in name:
        assert repr(list(pickle.loads(pickle.dumps(drawn)))) == repr(list(drawn))


@pytest.mark.slow
@pytest.mark.parametrize(("library", "name"), [each for each in EVERY if each[0] != "pandas"])
def test_every_type_of_a_lazy_frame_or_a_stream(library, name):
    frame, _ = generate(library, [name], Random(name), 9)
    stream = frame.lazy() if library == "polars" else frame.to_reader()
    assert len(assert_is_taken(rows(stream, 5, where="id > 1"), frame)) == 5


@pytest.mark.parametrize("library", POOLS)
def test_no_digit_is_lost_between_libraries(library):
    cells = {"a": [BIG, None], "b": [[BIG, None], None], "c": [{"d": BIG}, {"d": None}]}
    frame = {
        "pandas": lambda: pd.DataFrame(cells | {"a": pd.array(cells["a"], "Int64")}),
        "polars": lambda: pl.DataFrame(cells),
        "arrow": lambda: pa.table(cells),
    }[library]()
    drawn = rows(frame, 2, in_order=True)
    assert drawn.to_arrow().to_pydict() == drawn.to_polars().to_dict(as_series=False) == cells
    assert repr(drawn.to_pandas().to_dict("list")) == repr(cells)


def test_labels_and_levels_of_pandas():
    index = pd.MultiIndex.from_product([["ann", "bob"], [1, 2, 3]], names=["user", None])
    frame = pd.DataFrame([[i, i % 2, -i, 7, 8] for i in range(6)], index, [0, "x", "X", "a", "a"])
    assert list(rows(frame, 1).to_pandas().columns) == [0, "x", "X", "a", "a"]
    assert rows(frame, 1, per="user").to_pandas().index.get_level_values(0).tolist() == [
        "ann",
        "bob",
    ]
    assert list(rows(frame, 9, where="user = 'bob' AND level_1 = 2", columns=[0])) == [(4,)]
    assert list(rows(frame, 9, where='"X" = -3', per=0, weight=0, columns="x")) == [(1,)]
    assert len(rows(frame, 9, where="least(*COLUMNS(*)) < -3")) == 2
    for where in ("a = 7", 'x = "X"'):
        with pytest.raises(sqlsample.Error, match="cannot tell the 2 columns named"):
            rows(frame, 1, where=where)
    with pytest.raises(sqlsample.Error, match="no column named 'usr'; did you mean 'user'"):
        rows(frame, 1, where="usr = 'ann'")
    nested = pd.DataFrame({("a", "x"): [1, 1, 2], ("a", "y"): [3, 4, 5]})
    assert len(rows(nested, 1, per=[("a", "x")])) == 2


def test_a_filter_sees_each_cell_as_it_is():
    frame = pd.DataFrame({"x": pd.Series([1] * 4000 + [2.5] + [1] * 999, dtype=object)})
    assert rows(frame, 9, where="x > 2 AND x < 3").to_pandas().index.tolist() == [4000]
    frame = pd.DataFrame({"bin": pd.cut([1, 9], [0, 5, 10]), "month": PANDAS["period"][:2]})
    assert rows(frame, 9, where="bin = '(5, 10]' AND month > '2024-01'").to_pandas().index == [1]
    tokyo = pd.DataFrame({"t": pd.to_datetime(["2024-01-01 00:30"]).tz_localize("Asia/Tokyo")})
    for source in (tokyo, pl.from_pandas(tokyo), pl.from_pandas(tokyo).lazy(), pa.table(tokyo)):
        assert len(rows(source, 9, where="t::DATE = '2024-01-01'")) == 1


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_the_least_row_stands_for_a_key(make):
    frame = make({"name": ["b", "a", "c", "d"], "id": [1, 1, 1, 2]})
    assert sorted(rows(frame, 9, key="id")) == [("a", 1), ("d", 2)]
    assert rows(frame, 1, columns=["id", "name", "id"]).to_polars().width == 3


def test_a_sample_does_not_change_with_its_source_or_its_frames():
    frame = pd.DataFrame({"a": [1, 2]})
    drawn = rows(frame, 2, in_order=True)
    frame.loc[0, "a"] = 8
    (taken := drawn.to_pandas()).loc[1, "a"] = 9
    assert (list(drawn), taken["a"].tolist()) == ([(1,), (2,)], [1, 9])


def test_positions_are_fair_without_a_scan():
    table = pa.concat_tables(pa.table({"i": np.arange(a, b)}) for a, b in [(0, 2), (2, 2), (2, 5)])
    for options in ({"k": 2}, {"fraction": 0.4}, {"k": 2, "replace": True}):
        pairs = [tuple(i for (i,) in rows(table, **options)) for _ in range(600)]
        possible = [(a, b) for a in range(5) for b in range(5) if a != b or "replace" in options]
        assert_uniform(pairs, possible)
    with pytest.raises(Biased):  # as if the chunks' order were kept
        assert_uniform([tuple(sorted(pair)) for pair in pairs], possible)


def test_an_arrow_dataset(tmp_path):
    for name in ("big", "duration[ns]"):
        frame, _ = generate("arrow", [name], Random(1), 9)
        dataset = pyarrow.dataset.dataset(frame)
        for source in (dataset, dataset.scanner()):
            assert len(assert_is_taken(rows(source, fraction=0.5), frame)) == 5
    frame = pl.DataFrame({"e": POLARS["Enum(categories=['é', 'unused', '007', ''])"]})
    assert_frame_equal(rows(frame.lazy(), 9, in_order=True).to_polars(), frame)


@pytest.mark.slow
def test_pandas_and_polars_need_no_pyarrow():
    code = """
        import sys
        sys.modules["pyarrow"] = None
        import pandas, polars, sqlsample
        cells = {"g": ["a", "a", "b"], "n": [1, 2, 3]}
        for frame in (pandas.DataFrame(cells), polars.DataFrame(cells), polars.LazyFrame(cells)):
            drawn = sqlsample.rows(frame, 1, per="g", where="n > 1")
            print(drawn.to_polars().rows(), drawn.to_pandas()["n"].tolist())
    """
    assert run_python(code).splitlines() == ["[('a', 2), ('b', 3)] [2, 3]"] * 3


def test_arrays_in_cells_reach_other_libraries_whole():
    vectors = np.arange(4000, dtype="float32").reshape(2, 2000)
    for cells in (list(vectors), list(vectors.reshape(2, 2, 1000))):
        drawn, expected = (
            rows(pd.DataFrame({"e": cells}), 2, in_order=True),
            np.array(cells).tolist(),
        )
        assert drawn.to_polars()["e"].to_list() == drawn.to_arrow()["e"].to_pylist() == expected


def test_labels_as_keys_and_in_comparisons():
    levels = ["low", "mid", "high"]
    frame = pd.DataFrame({"c": pd.Categorical(levels, levels, ordered=True)})
    assert list(rows(frame, 2, key="c")) == list(rows(frame.astype(object), 2, key="c"))
    for source in (frame, pa.table(frame), pl.DataFrame({"c": levels}, {"c": pl.Enum(levels)})):
        assert "letter by letter" in rows(source, 9, where="c >= 'mid'").notes[0]
        assert rows(source, 9, where="c <> 'mid'").notes == []


def test_a_mistake_does_not_use_a_stream_up():
    reader = pa.table({"wait": ARROW["duration[ns]"]}).to_reader()
    with pytest.raises(sqlsample.Error, match="no column named 'zz'"):
        rows(reader, 9, where="zz > 1")
    assert len(rows(reader, 9)) == 4


def test_a_sample_holds_no_other_rows_text():
    table = pa.table({"t": pa.array([f"{i:040}" for i in range(9999)], pa.string_view())})
    assert len(pickle.dumps(rows(table, 2))) < 2000
