"""k={group: n}, total and at_least, against the rule in docs/rows.md worked out in Python."""

import datetime
import math
import sqlite3
from collections import Counter, defaultdict
from fractions import Fraction
from random import Random

import duckdb
import pandas
import pyarrow.parquet
import pytest
from click.testing import CliRunner

import sqlsample
from sqlsample.cli import cli
from sqlsample.core import allocation
from sqlsample.sources.sampling_sql import SamplingSql
from tests.engines.test_random_by import by_definition
from tests.fairness import Biased, assert_follows
from tests.sources.kinds import KINDS, UNORDERED, make

QUERY = """SELECT 500 - i AS id, nullif(floor(sqrt(i * 37 % 90))::INT * 3, 12) AS g,
    nullif(i % 6, 5) AS weight FROM range(90) r(i)"""
SLOW_BUT_TWO = [
    k if k in ("csv", "sqlite") else pytest.param(k, marks=pytest.mark.slow) for k in KINDS
]


def shares(sizes, total, at_least):
    """Holds groups at their minimums until no other's share falls short."""
    total, held = min(total, sum(sizes.values())), {}
    while free := {g: n for g, n in sizes.items() if g not in held and n}:
        rate = Fraction(total - sum(held.values()), sum(free.values()))
        short = {g: min(at_least, n) for g, n in free.items() if rate * n < min(at_least, n)}
        if not short:
            return held, {g: rate * n for g, n in free.items()}
        held |= short
    return held, {}


def seeded_quotas(sizes, turns, total, at_least, seed):
    quotas, free = shares(sizes, total, at_least)
    sharers = sum(sizes[g] for g in free)
    reached = Fraction(math.floor(by_definition("total", seed) * sharers), sharers or 1)
    for g in sorted(free, key=turns.get):
        quotas[g] = math.floor(reached + free[g]) - math.floor(reached)
        reached += free[g]
    return quotas


def expected(rows, options):
    """The rows of a seeded sample."""
    seed, by_key, ranked, identities = options["seed"], "key" in options, {}, defaultdict(list)
    for position, row in enumerate(rows):
        if "where" not in options or row[0] % 4:
            identities[row[1]].append(identity := row[0] if by_key else position)
            weight, rank = row[2] if "weight" in options else 1, by_definition(identity, seed)
            if weight and "weight" in options:
                rank = math.log(-math.log(rank)) - math.log(weight)
            ranked.setdefault(row[1], []).extend([(rank, row)] if weight else [])
    sizes, at_least = {g: len(each) for g, each in ranked.items()}, options.get("at_least", 0)
    quotas = options.get("k")
    if "fraction" in options:
        quotas = {g: max(int(n * options["fraction"] + 0.5), at_least) for g, n in sizes.items()}
    elif "total" in options:
        turns = {
            g: min(by_definition(i, seed) for i in (each if by_key else each[:1]))
            for g, each in identities.items()
        }
        quotas = seeded_quotas(sizes, turns, options["total"], at_least, seed)
    return [row for g in ranked for _, row in sorted(ranked[g])[: quotas.get(g, 0)]]


@pytest.mark.parametrize("kind", SLOW_BUT_TWO)
def test_seeded_samples_follow_the_rule(kind, tmp_path):
    draw, rows = make(kind, QUERY, tmp_path)
    rng = Random(kind)
    for size in [
        {"total": 7},
        {"total": 31, "at_least": 3},
        {"total": 1000, "at_least": 4},
        {"fraction": 0.2, "at_least": 2},
        {"k": {0: 5, 9: 2, None: 3, 27: 0, 99: 1}},
    ]:
        choices = {"where": "id % 4 > 0", "weight": "weight", "key": "id", "in_order": True}
        options = {name: value for name, value in choices.items() if rng.random() < 0.4}
        options |= size | {"seed": rng.randrange(99)} | ({"key": "id"} if kind in UNORDERED else {})
        drawn, right = draw(per="g", **options), expected(rows, options)
        assert Counter(drawn) == Counter(right), options
        assert "in_order" not in options or drawn == sorted(drawn, key=rows.index)
        unseeded = {name: v for name, v in options.items() if name not in ("seed", "key")}
        counts, seeded = (
            Counter(r[1] for r in each) for each in (draw(per="g", **unseeded), right)
        )
        assert counts.total() == len(right), options
        assert all(abs(counts[g] - seeded[g]) <= ("total" in size) for g in counts | seeded), (
            options
        )


def test_a_seeded_total_never_changes(tmp_path):
    """Keys recur in the groups here, so that the groups' own text decides their order."""
    query = "SELECT i AS id, i % 12 AS g, i // 12 AS day FROM range(60) r(i)"
    for kind in ("csv", "parquet", "pandas", "sqlite"):
        draw, _ = make(kind, query, tmp_path)
        ids = [
            sorted(r[0] for r in draw(total=5, per="g", seed=7, key=key)) for key in (None, "day")
        ]
        assert ids == [[17, 34, 39, 50, 52], [0, 2, 5, 7, 10]], kind


def chances(draw, trials, **options):
    seeds = range(trials) if options.pop("seeded") else [None] * trials
    return [row[0] for seed in seeds for row in draw(per="g", seed=seed, **options)]


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("kind", ["sqlite", pytest.param("duckdb", marks=pytest.mark.thorough)])
def test_under_total_every_row_has_the_same_chance(kind, seeded, tmp_path, monkeypatch):
    """The groups have 1, 1, 3 and 7 rows, so three are not due a whole one."""
    draw, _ = make(kind, "SELECT i, least(i, 2) + (i > 4)::INT AS g FROM range(12) r(i)", tmp_path)
    assert_follows(chances(draw, 300, total=3, seeded=seeded), dict.fromkeys(range(12), 1))
    if kind == "sqlite":
        by_total = allocation.by_total
        monkeypatch.setattr(allocation, "_double", lambda _: "0.0")
        monkeypatch.setattr(allocation, "by_total", lambda *a: by_total(*a[:3], "size"))
        with pytest.raises(Biased):
            assert_follows(chances(draw, 300, total=3, seeded=seeded), dict.fromkeys(range(12), 1))


@pytest.mark.parametrize("kind", ["parquet", "sqlite"])
def test_notes_and_mistakes(kind, tmp_path):
    make(kind, QUERY, tmp_path)
    path, table = tmp_path / f"it's {kind}", "t" if kind == "sqlite" else None

    def notes(*arguments, **options):
        return " | ".join(sqlsample.rows(path, *arguments, table=table, **options).notes)

    assert notes(fraction=0.1, per="g") == "2 groups got no row; at_least= sets a minimum"
    assert notes(total=4, per="g").startswith(("6 groups got no row", "7 groups got no row"))
    assert notes(fraction=0.1, per="g", at_least=1) == notes(fraction=0.001) == ""
    assert notes({3: 1, 4: 1, None: 0, 5: 2}, per="g") == "no group matches 4, 5"
    assert len(sqlsample.rows(path, {}, table=table, per="g")) == 0
    assert len(sqlsample.rows(path, table=table, fraction=0.01, at_least=4)) == 4
    for seed in (None, 1):
        assert notes(1, per="weight", weight="weight", seed=seed).endswith("2 groups got no row")
    for options, message in [
        ({"k": {3: -1}}, "quota of 3 in k= must be a whole number"),
        ({"k": {3: 0.5}}, "quota of 3 in k= must be a whole number"),
        ({"k": {(3, 4): 1}}, "has 2 values, and per= has 1 column"),
        ({"k": {3: 1}, "per": None}, "needs per="),
        ({"k": {3: 1}, "fraction": 0.5}, "both k and fraction"),
        ({"total": 2.5}, "total= must be a whole number"),
        ({"total": 5, "k": 1}, "total= and k cannot be combined"),
        ({"total": 5, "per": None}, "total= needs per="),
        ({"total": 5, "replace": True}, "total= and replace= cannot be combined"),
        ({"k": 5, "at_least": 1}, "at_least= goes with total= or fraction="),
        ({"total": 5, "at_least": -1}, "at_least= must be a whole number"),
        ({"total": 18, "at_least": 2}, "at_least=2 takes 19 rows .* more than total=18"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            notes(**{"per": "g"} | options)


def test_names_compare_as_a_filter_does(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "n,day,ok,s\n1,2024-03-01,true,it's\n1.0,2024-03-01,false,?\n01,2024-03-02,true,\n2,,true,$a\n"
    )
    day = datetime.date(2024, 3, 1)
    duckdb.sql(f"COPY (FROM '{path}') TO '{tmp_path}/t.parquet'")
    frame = duckdb.sql(f"FROM '{path}'").df().astype({"s": "category"})
    cases = [("day", day), ("day", "2024-03-02"), ("ok", True), ("s", "it's"), ("s", "$a")]
    for source in (path, tmp_path / "t.parquet", frame):
        for column, name in cases + [("n", 1), ("n", "1"), ("n", 2.0)] * (source is path):
            matching = sqlsample.rows(source, 9, where=f"{column} = ?", parameters=[name])
            assert Counter(sqlsample.rows(source, {name: 9}, per=column)) == Counter(matching) != {}
        assert (
            len(sqlsample.rows(source, {(day, True): 9, (None, True): 9}, per=["day", "ok"])) == 2
        )
    assert len(sqlsample.rows(path, {1: 2}, per="n")) == 2  # of three spellings together
    labels = pandas.DataFrame({"label": ["a", "a", None]})
    assert len(sqlsample.rows(labels, labels.label.value_counts(dropna=False), per="label")) == 3


@pytest.mark.parametrize("collation", ["BINARY", "NOCASE", "RTRIM"])
def test_sqlites_groups_are_hashed_only_where_that_is_the_same(collation, monkeypatch):
    con, rng, statements = sqlite3.connect(":memory:"), Random(1), []
    con.execute(f"CREATE TABLE t (g COLLATE {collation}, h)")
    cells = ["a", "A", "a ", 1, 1.0, "1", b"a", None]
    con.executemany("INSERT INTO t VALUES (?, ?)", [(rng.choice(cells), i % 2) for i in range(99)])
    con.set_trace_callback(statements.append)

    def groups(**options):
        same = "SELECT min(rowid) FROM t WHERE g IS ?"
        return [con.execute(same, row[:1]).fetchone() for row in sqlsample.rows(con, **options)]

    requests = [
        {"k": 2, "per": "g"},
        {"fraction": 0.5, "per": ["g", "h"]},
        {"k": {"a": 3}, "per": "g"},
    ]
    hashed = [groups(**options) for options in requests]
    assert sum("RESERVOIR_PER" in sql for sql in set(statements)) == 2 + (collation == "BINARY")
    monkeypatch.setattr(SamplingSql, "_is_hashed", False)
    assert hashed == [groups(**options) for options in requests]
    con.close()


@pytest.mark.parametrize("kind", ["csv", "sqlite file"])
def test_the_command(kind, tmp_path):
    make(kind, QUERY, tmp_path)
    start = ["rows", str(tmp_path / f"it's {kind}"), *["--table", "t"] * ("sqlite" in kind)]

    def run(words):
        return CliRunner().invoke(cli, [*start, *words.split()], catch_exceptions=False)

    for words, count in {
        "--per g --quota 9=2 --quota =3": 5,
        "--per g,weight --quota 27,1=1 --quota 24,=1": 2,
        "--per g --total 20 --at-least 1": 20,
        "--per g -k 1% --at-least 1": 10,
    }.items():
        assert len(run(words).stdout.splitlines()) == count + 1, words
    for words in ("--quota 9", "--quota 9=-1", "--quota 9=1 --quota 9=2", "--total 1 -k 1", ""):
        assert "--quota" in run(f"--per g {words}").stderr


def test_names_are_not_rounded_and_one_of_another_type_gets_a_note(tmp_path):
    zoned = pandas.date_range("2024", periods=3, freq="5h", tz="America/New_York")
    frame = pandas.DataFrame({"i": [1, 2, 3], "s": ["1.0", "1.2", "b"], "at": zoned})
    frame["f"] = pandas.Series([0.1, 0.2, 0.3], dtype="float32")
    for per, name, ids in [
        ("i", "2.4", []),
        ("i", "fraud", []),
        ("s", 1, [1]),
        ("f", 0.1, [1]),
        ("at", "2024-01-01 05:00", [2]),
    ]:
        drawn = sqlsample.rows(frame, {name: 9}, per=per)
        assert ([row[0] for row in drawn], bool(drawn.notes)) == (ids, not ids), name
    (path := tmp_path / "t.csv").write_text('x,ok,s\n2.0,false,""\n2.5,true,\n3.5,true,a\n')
    for per, name in [("x", "2"), ("ok", "False"), ("ok,s", 'false,""')]:
        words = ["rows", str(path), "--per", per, "--quota", f"{name}=9"]
        assert CliRunner().invoke(cli, words).stdout.splitlines()[1:] == ['2.0,false,""'], name


@pytest.mark.parametrize("text", ["ok\ntrue\nfalse\n", '{"ok": true}\n{"ok": false}\n'])
def test_every_value_of_a_boolean_can_be_named_as_text(text, tmp_path):
    (path := tmp_path / "data").write_text(text)
    for names in (["True"], ["True", "False"], ["true", "FALSE"]):
        assert len(sqlsample.rows(path, dict.fromkeys(names, 1), per="ok")) == len(names)


def test_a_nan_that_parquets_statistics_leave_out(tmp_path):
    table = pyarrow.table({"id": [1, 2, 3], "x": [1.0, math.nan, None]})
    pyarrow.parquet.write_table(table, path := tmp_path / "t.parquet")
    for options, ids in [
        ({"k": {math.nan: 9}, "per": "x"}, [2, 3]),
        ({"k": {1.0: 9}, "per": "x"}, [1]),
        ({"k": 9, "where": "isnan(x)"}, [2]),
        ({"k": 9, "where": "x = 1"}, [1]),
    ]:
        assert [row[0] for row in sqlsample.rows(path, in_order=True, **options)] == ids, options


def test_a_name_is_not_cut_to_microseconds():
    frame = pandas.DataFrame({"t": pandas.to_datetime([1000, 1002], unit="ns")})
    assert sqlsample.rows(frame, {frame.t[0]: 9}, per="t").to_pandas().index.tolist() == [0]
    for name in (frame.t[1], frame.t.to_numpy()[1]):
        with pytest.raises(sqlsample.Error, match="has nanoseconds"):
            sqlsample.rows(frame, {name: 9}, per="t")


@pytest.mark.parametrize(
    "options",
    [
        {"seed": 1},
        {"weight": "id"},
        {"seed": 1, "weight": "id"},
        {"where": "id % 9 > 0 AND g >= 0"},
    ],
)
def test_many_groups_do_not_take_quadratic_work_on_sqlite(options):
    steps = []
    for groups in (100, 400):
        con, calls = sqlite3.connect(":memory:"), []
        con.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, g INTEGER)")
        con.executemany("INSERT INTO t (g) VALUES (?)", [(i % groups,) for i in range(5 * groups)])
        con.set_progress_handler(lambda calls=calls: calls.append(1), 100)
        for size in ({"total": groups}, {"fraction": 0.5}):
            sqlsample.rows(con, per="g", **size, **options)
        steps.append(len(calls))
        con.close()
    assert steps[1] < 6 * steps[0]
