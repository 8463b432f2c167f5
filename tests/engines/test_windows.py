import pytest

from tests.databases import BACKEND, python_only
from tests.engines.test_keyed import lowest
from tests.fairness import assert_fair, assert_follows, assert_uniform, successive_draws


@pytest.fixture
def windowed(udf):
    if (udf.kind, BACKEND) == ("sqlite", "python"):
        pytest.skip("Python aggregates on SQLite have no windows")
    udf.numbers("t", "x", 40)
    return udf


def at_row(db, call, frame, row, trials):
    db.numbers("trials", "trial", trials)
    return db.samples(f"""SELECT s FROM (
        SELECT x, {call} OVER (PARTITION BY trial ORDER BY x {frame}) AS s FROM trials, t
    ) WHERE x = {row}""")


def test_a_running_sample_holds_only_earlier_rows(windowed):
    rows = windowed.samples("SELECT RESERVOIR(x, 5) OVER (ORDER BY x) FROM t ORDER BY x")
    for x, sample in enumerate(rows):
        assert len(set(sample)) == min(5, x + 1)
        assert max(sample) <= x


def test_a_running_sample_is_fair(windowed):
    samples = at_row(windowed, "RESERVOIR(x, 2)", "", 35, 800)
    assert_uniform([sample[0] for sample in samples], range(36))
    windowed.numbers("t", "x", 5)
    assert_fair(at_row(windowed, "RESERVOIR(x, 2)", "", 3, 1000), range(4), 2)
    samples = at_row(windowed, "RESERVOIR_WEIGHTED(x, x, 2)", "", 3, 1500)
    assert_follows(map(tuple, samples), successive_draws({1: 1, 2: 2, 3: 3}, 2))


def test_a_partition_shares_one_sample(windowed):
    rows = windowed.rows("SELECT x % 2, RESERVOIR(x, 3) OVER (PARTITION BY x % 2) FROM t")
    samples = {(g, *windowed.decode(sample)) for g, sample in rows}
    assert sorted([x % 2 for x in sample] for sample in samples) == [[0] * 4, [1] * 4]


def test_the_rest_of_the_family_runs(windowed):
    query = "SELECT RESERVOIR_BY(x, x, 4) OVER (ORDER BY x) FROM t ORDER BY x"
    assert windowed.samples(query) == [lowest(range(x + 1), 4) for x in range(40)]
    rows = windowed.rows("SELECT x, RESERVOIR_ONE(x) OVER (ORDER BY x) FROM t")
    assert all(0 <= one <= x for x, one in rows)
    merged = windowed.samples("""SELECT RESERVOIR_MERGE(s, 1, 99) OVER (ORDER BY x)
        FROM (SELECT x, RESERVOIR(x, 1) AS s FROM t GROUP BY x) ORDER BY x""")
    assert [sorted(sample) for sample in merged] == [list(range(x + 1)) for x in range(40)]


def test_a_frame_without_rows_is_null(windowed):
    query = "SELECT RESERVOIR(x, 1) FILTER (WHERE x = 39) OVER (ORDER BY x) FROM t ORDER BY x"
    assert windowed.samples(query) == [None] * 39 + [[39]]


@pytest.mark.parametrize(
    "frame",
    [
        "ROWS 70 PRECEDING",
        "ROWS BETWEEN 3 FOLLOWING AND 40 FOLLOWING",
        "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
        "GROUPS BETWEEN 20 PRECEDING AND 20 FOLLOWING EXCLUDE CURRENT ROW",
        "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE GROUP",
    ],
)
@pytest.mark.parametrize(
    "value", ["repeat('long', 5) || i", "DISTINCT i % 30", "{a: [i], b: i % 2}"]
)
def test_any_frame_on_duckdb(duck, frame, value):
    rows = duck.rows(f"""SELECT RESERVOIR({value}, 999) OVER w, list({value}) OVER w
        FROM range(130) r(i) WINDOW w AS (ORDER BY i // 2 {frame})""")
    for sample, everything in rows:
        assert sorted(map(repr, sample or [])) == sorted(map(repr, everything or []))


@pytest.mark.parametrize("value", ["i", "repeat('long', 5) || i"])
def test_a_small_sample_of_a_long_frame_on_duckdb(duck, value):
    rows = duck.rows(f"""SELECT RESERVOIR({value}, 3) OVER w, list({value}) OVER w
        FROM range(400) r(i) WINDOW w AS (ORDER BY i ROWS 150 PRECEDING)""")
    for sample, frame in rows:
        assert len(sample) == len(set(sample) & set(frame)) == min(3, len(frame))


def test_a_sliding_frame_is_fair_on_duckdb(duck):
    duck.numbers("t", "x", 40)
    samples = at_row(duck, "RESERVOIR(x, 2)", "ROWS 29 PRECEDING", 37, 800)
    assert_uniform([sample[1] for sample in samples], range(8, 38))


def test_a_sliding_frame_is_an_error_on_sqlite(windowed):
    query = "SELECT RESERVOIR(x, 2) OVER (ORDER BY x ROWS 3 PRECEDING) FROM t"
    if windowed.kind == "sqlite":
        assert "start the frame at UNBOUNDED PRECEDING" in windowed.error(query)
    else:
        assert len(windowed.rows(query)) == 40


@python_only
def test_python_aggregates_refuse_windows_on_sqlite(lite):
    assert "may not be used as a window function" in lite.error("SELECT RESERVOIR(1, 1) OVER ()")
