"""Every option on every kind of source, against what the docs define, worked out in Python."""

import math
import os
from collections import Counter, defaultdict
from itertools import product
from random import Random

import pytest

import sqlsample
from sqlsample.sources import execution
from tests import command
from tests.databases import run_python
from tests.engines.test_random_by import by_definition
from tests.fairness import Biased, assert_fair, assert_follows, assert_uniform, successive_draws
from tests.sources.kinds import KINDS, UNORDERED, make

NAMES = ["id", "g", "weight", "position"]  # the last is a key that repeats
QUERY = """SELECT 500 - i AS id, nullif(i * i % 5, 4) AS g, nullif(i % 6, 5) AS weight,
    nullif(i * 7 % 40, 3) AS position FROM range(60) r(i)"""
REQUESTS = int(os.environ.get("SQLSAMPLE_REQUESTS", 30))


def random_options(rng, kind):
    options = rng.choice(
        [{"k": rng.choice([0, 1, 3, 99, 2000])}, {"fraction": rng.choice([0, 0.1, 0.25, 1])}]
    )
    choices = {"where": "id % 3 > 0", "per": "g", "weight": "weight", "in_order": True}
    options |= {name: value for name, value in choices.items() if rng.random() < 0.35}
    seeded = [
        {"key": "id", "seed": -3},
        {"key": "position"},
        *[{"seed": 7}] * (kind not in UNORDERED),
    ]
    options |= rng.choice([{}, {}, *seeded, *[{"replace": True}] * ("weight" not in options)])
    if "replace" in options and options.get("fraction") == 1:
        options["fraction"] = 2.5
    return options


def expected(rows, options, kind):
    """For each group: the rows that could be drawn, in seeded order, and how many will be."""
    groups, key = defaultdict(list), options.get("key")
    seed = options.get("seed", 0 if key else None)
    for position, row in enumerate(rows):
        identity = row[NAMES.index(key)] if key else position
        weight = row[2] if "weight" in options else 1
        if identity is not None and weight and ("where" not in options or row[0] % 3):
            rank = by_definition(identity, seed or 0)
            if "weight" in options:
                rank = math.log(-math.log(rank)) - math.log(weight)
            # Of rows that tie, SQLite takes the first and DuckDB the least.
            tie = position if kind.startswith(("sqlite", "apsw")) else row[0]
            groups[row[1] if "per" in options else 0].append((rank, tie, row))
    for group, entries in groups.items():
        entries.sort()
        if "weight" not in options:
            entries = list({rank: (rank, tie, row) for rank, tie, row in entries[::-1]}.values())[
                ::-1
            ]
        n = len(entries)
        size = options["k"] if "k" in options else math.floor(n * options["fraction"] + 0.5)
        yield group, [row for *_, row in entries], size if "replace" in options else min(size, n)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.thorough
def test_every_combination(kind, tmp_path):
    draw, rows = make(kind, QUERY, tmp_path)
    rng = Random(kind)
    for options in [{"k": 99}, *(random_options(rng, kind) for _ in range(REQUESTS))]:
        drawn, total = draw(**options), 0
        for group, candidates, size in expected(rows, options, kind):
            own = [row for row in drawn if "per" not in options or row[1] == group]
            total += size
            assert len(own) == size, options
            assert set(own) <= set(candidates), options
            assert "replace" in options or len(set(own)) == size, options
            if {"key", "seed"} & options.keys():
                order = rows.index if "in_order" in options else lambda _: 0
                assert own == sorted(candidates[:size], key=order), options
        assert len(drawn) == total, options
        if "in_order" in options:
            assert drawn == sorted(drawn, key=rows.index), options


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_groups_weights_and_replacement_are_fair(kind, tmp_path):
    draw, _ = make(kind, "SELECT i // 4 AS g, i % 4 AS x, i FROM range(3200) r(i)", tmp_path)

    def pairs(*arguments, **options):
        drawn = draw(*arguments, per="g", **options)
        return [(a[1], b[1]) for a, b in zip(drawn[::2], drawn[1::2], strict=True)]

    assert_fair(pairs(2), range(4), 2)
    assert_fair(pairs(fraction=0.5, key="i", seed=1), range(4), 2)
    assert_uniform(pairs(2, replace=True), product(range(4), repeat=2))
    for options in ({}, {"key": "i"}):
        assert_follows(pairs(2, weight="x", **options), successive_draws({1: 1, 2: 2, 3: 3}, 2))


def assert_rows_are_fair(draw, ids, **options):
    samples = [[row[0] for row in draw(30, **options)] for _ in range(60)]
    tenth = {x: i * 10 // len(ids) for i, x in enumerate(ids)}
    assert_follows([tenth[x] for sample in samples for x in sample], Counter(tenth.values()))
    # The order is random too.
    rises = [a < b for sample in samples for a, b in zip(sample[::2], sample[1::2], strict=True)]
    assert_uniform(rises, [True, False])


@pytest.mark.parametrize("kind", ["parquet", "parquet files", "duckdb", "sqlite", "csv"])
@pytest.mark.parametrize("where", [None, "id < 500 OR id > 6000"])
@pytest.mark.slow
def test_each_way_is_fair(kind, where, tmp_path):
    draw, rows = make(kind, "SELECT i AS id, i AS a, i AS b FROM range(9000) r(i)", tmp_path)
    ids = [i for i, *_ in rows if not where or i < 500 or i > 6000]
    assert_rows_are_fair(draw, ids, where=where)


def test_a_file_first_and_then_a_row_is_rejected(tmp_path, monkeypatch):
    draw, _ = make("parquet files", "SELECT i AS id FROM range(9000) r(i)", tmp_path)
    select_at, rng = execution.select_at, Random(1)

    def unfair(source, options, addresses):
        return select_at(
            source, options, [(rng.choice([0, 2]), row) for row in rng.sample(range(1200), 30)]
        )

    monkeypatch.setattr(execution, "select_at", unfair)
    with pytest.raises(Biased):
        assert_rows_are_fair(draw, range(9000))


@pytest.mark.parametrize("kind", UNORDERED)
def test_a_source_without_an_order_asks_for_a_key(kind, tmp_path):
    with pytest.raises(sqlsample.Error, match=r"seed= needs key=.* has no fixed order"):
        make(kind, QUERY, tmp_path)[0](3, seed=1)


SEEDED = {
    "-k 3 --seed 7": "717 173 677",
    "-k 0.3% --seed 7 --in-order": "173 677 717",
    "-k 3 --seed 7 --weight i": "904 151 432",
    "-k 1 --seed 7 --per g --where i>500": "717 859 677",
}


@pytest.mark.parametrize("options", SEEDED)
def test_seeded_samples_never_change(options, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("i,g\n" + "".join(f"{i},{i % 3}\n" for i in range(1000)))
    arguments = ["rows", *options.split(), "--columns", "i"]
    from_file = command.output(*arguments, path)
    assert from_file.split()[1:] == SEEDED[options].split()
    assert command.output(*arguments, "-", stdin=path.read_bytes()) == from_file


@pytest.mark.slow
def test_a_seed_gives_the_same_rows_on_any_number_of_threads(tmp_path):
    code = """
        import sys, duckdb, sqlsample
        from sqlsample.sources import workspace
        query = "SELECT i, repeat('x', 200) AS pad FROM range(300000) r(i)"
        for threads, form in [(1, "csv"), (8, "csv"), (8, "parquet")]:
            duckdb.sql(f"COPY ({query}) TO '{sys.argv[1]}/t' (FORMAT {form}, ROW_GROUP_SIZE 9999)"
                if form == "parquet" else f"COPY ({query}) TO '{sys.argv[1]}/t' (FORMAT csv)")
            workspace.connect().execute(f"SET threads = {threads}")
            print(*(i for i, _ in sqlsample.rows(f"{sys.argv[1]}/t", 3, seed=1)))
    """
    lowest = sorted(range(300_000), key=lambda i: by_definition(i, 1))[:3]
    assert run_python(code, tmp_path).splitlines() == [" ".join(map(str, lowest))] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "neither k nor fraction was given"),
        ({"k": 1, "fraction": 0.5}, "both k and fraction were given"),
        ({"fraction": -0.1}, "fraction must be a finite number, 0 or more, got -0.1"),
        ({"fraction": math.nan}, "fraction must be a finite number, 0 or more, got nan"),
        ({"fraction": "10%"}, "fraction must be a finite number, 0 or more, got '10%'"),
        ({"fraction": 1.5}, "a fraction above 1 needs replace"),
        ({"k": 1, "replace": True, "weight": "g"}, "replace and weight cannot be combined"),
        ({"k": 1, "replace": "no"}, "replace must be True or False"),
        ({"k": 1, "per": 3}, "per must be text, got 3"),
        ({"k": 1, "columns": []}, "columns is empty"),
        ({"k": 1, "parameters": [1]}, "parameters are the values for a where"),
        ({"k": 1, "sep": ";"}, "there is no option 'sep'; did you mean 'delimiter'"),
        ({"k": 1, "delimiter": "ab"}, "delimiter= must be one ASCII character"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sqlsample.Error, match=message):
        sqlsample.rows("unread.csv", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_parameters_and_mistakes(kind, tmp_path, tmp_path_factory):
    draw, rows = make(kind, QUERY, tmp_path)
    for where, parameters in [("id > ?", [497]), ("id > $low", {"low": 497})]:
        assert sorted(draw(fraction=1, where=where, parameters=parameters)) == sorted(rows[:3])
        assert sorted(draw(9, where=where, parameters=parameters)) == sorted(rows[:3])
    assert draw(1, where="id = 500", columns=["G", "id", "g"]) == [(0, 500, 0)]
    assert len(draw(1, per="g,weight")) == len({row[1:3] for row in rows})
    for options in ({"where": "identity > 1", "key": "id"}, {"per": "identity"}):
        with pytest.raises(sqlsample.Error, match="no column named 'identity'"):
            draw(1, **options)
    draw, _ = make(
        kind, "SELECT 1 - i AS w FROM range(3) r(i)", tmp_path_factory.mktemp("negative")
    )
    for options in ({}, {"key": "w"}):
        with pytest.raises(
            sqlsample.Error, match="weight must be a finite number, 0 or more, got -1"
        ):
            draw(1, weight="w", **options)
