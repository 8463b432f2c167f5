"""On real Spark, with executors in processes of their own. It needs Java and the spark extra."""

import os
import random
import shutil
from collections import Counter
from importlib.util import find_spec

import pytest

import sqlsample
from tests.fairness import (
    Biased,
    assert_alike,
    assert_fair,
    assert_follows,
    assert_uniform,
    successive_draws,
)

if not os.environ.get("SQLSAMPLE_REQUIRE_SPARK") and not (
    find_spec("pyspark") and shutil.which("java")
):
    pytest.skip("needs Java and the spark extra", allow_module_level=True)

import pyspark
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sqlsample import spark as ours
from tests.documents import check_docstring, combinations, public_names, run_page
from tests.engines.test_keyed import lowest

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_LOCAL_HOSTNAME", "127.0.0.1")
        patch.setenv("SPARK_HOME", os.path.dirname(pyspark.__file__))
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        settings = {
            "spark.master": "local-cluster[2,1,1024]",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": "3",
            "spark.sql.warehouse.dir": str(folder),
            "spark.pyspark.python": "/bin/false",  # no row may pass through Python
        }
        session = SparkSession.builder.config(map=settings).getOrCreate()
        yield session
        session.stop()


def skewed(spark, trials):
    """For each trial, x from 0 to 4: one in a partition, none in two, and four in another."""

    def part(first, last):
        rows = spark.range(first * trials, (last + 1) * trials, numPartitions=1)
        return rows.selectExpr(f"id % {trials} AS trial", f"id DIV {trials} AS x")

    return part(0, 0).union(part(5, 6).repartition(2).where("x < 0")).union(part(1, 4))


def by_trial(rows):
    samples = {}
    for trial, x in rows.collect():
        samples.setdefault(trial, []).append(x)
    return [tuple(sample) for sample in samples.values()]


def test_executors_are_separate_processes(spark):
    pid = "java_method('java.lang.System', 'getProperty', 'sun.java.command')"
    [(command,)] = spark.range(1).selectExpr(pid).collect()
    assert "CoarseGrainedExecutorBackend" in command


def test_groups_are_fair_over_skewed_and_empty_partitions(spark):
    rows = skewed(spark, 4000)
    samples = by_trial(ours.sample(rows, 2, per="trial"))
    assert_fair(samples, range(5), 2)
    assert_alike(samples, [order[:2] for order in by_trial(rows.orderBy(F.rand()))])
    each_partition_alike = ours.sample(rows, 1, per=["trial", F.spark_partition_id()])
    with pytest.raises(Biased):
        assert_fair(by_trial(each_partition_alike), range(5), 2)


def test_a_plain_sample_is_fair(spark):
    rows = spark.range(2000, numPartitions=1).union(spark.range(2000, 100_000, numPartitions=3))
    drawn = [x // 2000 for (x,) in ours.sample(rows, 3000).collect()]
    assert len(drawn) == 3000
    assert_uniform(drawn, range(50))
    assert_alike(drawn, [x // 2000 for (x,) in rows.orderBy(F.rand()).limit(3000).collect()])


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_weights(spark, scale):
    drawn = ours.sample(skewed(spark, 4000), 2, per="trial", weight=F.col("x") * scale)
    assert_follows(by_trial(drawn), successive_draws({x: x for x in range(5)}, 2))


@pytest.mark.parametrize("kind", ["INT", "BIGINT", "STRING"])
@pytest.mark.parametrize("k", [7, 1500])
def test_keys_pick_the_rows_of_reservoir_by(spark, duck, lite, kind, k):
    """Keys repeat, some are NULL, and a shared key has to go to the same row."""
    key = f"CAST(nullif(id % 2000 - 900, 5) AS {kind})"
    rows = spark.range(5000).selectExpr("(id * 7919) % 5003 AS x", f"{key} AS key", "id % 2 AS g")
    data = [tuple(row) for row in rows.collect()]
    random.Random(1).shuffle(data)
    for db in (duck, lite):
        db.load("t", f"x BIGINT, key {kind.replace('STRING', 'TEXT')}, g BIGINT", data)
    query = f"SELECT RESERVOIR_BY(x, key, {k}, -3) FROM t"
    whole = ours.sample(rows.repartition(5), k, key="key", seed=-3)
    assert [row.x for row in whole.collect()] == duck.sample(query) == lite.sample(query)
    grouped = ours.sample(rows.coalesce(1), k, per="g", key="key", seed=-3)
    expected = [x for sample in duck.samples(f"{query} GROUP BY g") for x in sample]
    assert sorted(row.x for row in grouped.collect()) == sorted(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"k": 9, "weight": "w"},
        {"k": 2, "weight": "w", "per": "g"},
        {"fraction": 0.1},
        {"fraction": 0.25, "weight": "w", "per": "g"},
    ],
)
def test_seeded_weights_and_fractions_pick_the_rows_of_rows(spark, duck, options):
    frame = spark.range(500).selectExpr("id", "id % 150 AS key", "id % 4 AS w", "id % 7 AS g")
    duck.load("t", "id BIGINT, key BIGINT, w BIGINT, g BIGINT", list(map(tuple, frame.collect())))
    drawn = ours.sample(frame.repartition(3), key="key", seed=5, **options).collect()
    assert sorted(map(tuple, drawn)) == sorted(
        sqlsample.rows(duck.con, key="key", seed=5, **options)
    )


def test_a_fraction_is_exact_and_fair(spark):
    assert ours.sample(spark.range(1005), fraction=0.1).count() == 101
    assert_fair(by_trial(ours.sample(skewed(spark, 3000), fraction=0.4, per="trial")), range(5), 2)


def test_a_huge_k_takes_no_room(spark):
    drawn = ours.sample(spark.range(50, numPartitions=2), 999_999_999, key="id", seed=7)
    assert [row.id for row in drawn.collect()] == lowest(range(50), 50, 7)
    assert "TakeOrdered" not in drawn._jdf.queryExecution().executedPlan().toString()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weight": "w"},
        {"weight": "w", "key": "id"},
        {"per": "g"},
        {"per": "g", "weight": "w"},
        {"per": "g", "key": "id", "seed": 7},
        {"per": "g", "weight": "w", "key": "id"},
    ],
    ids=lambda options: "-".join(options) or "plain",
)
def test_a_huge_k_takes_no_room_with_any_option(spark, options):
    """An executor has 1 GB, which is less than a pointer for each of k rows."""
    rows = spark.range(6, numPartitions=2).selectExpr("id", "id % 2 AS g", "id + 1 AS w")
    drawn = ours.sample(rows, 999_999_999, **options)
    assert sorted(row.id for row in drawn.collect()) == list(range(6))


POINT = "unhex(concat('0101000000000000000000F03F00000000000000', id + 30))"


@pytest.mark.parametrize(
    "value",
    [
        # As text, 10 would come before 9.
        "named_struct('variant', id)",
        "array(named_struct('map<', id))",
        # Spark has no order for these.
        "make_interval(0, 0, 0, int(id) - 8)",
        f"st_geomfromwkb({POINT})",
    ],
)
def test_the_least_row_of_a_key_is_kept_whatever_its_types(spark, value):
    rows = spark.range(10, 8, -1).selectExpr(f"{value} AS value", "id", "1 AS key")
    assert ours.sample(rows, 1, key="key").select("id").first().id == 9


def rows_shuffled(frame):
    """By the exchange next to the scan, after running the plan."""
    frame.collect()
    node, written = frame._jdf.queryExecution().executedPlan(), None
    while True:
        if node.nodeName() == "Exchange":
            written = node.metrics().apply("shuffleRecordsWritten").value()
        assert "Python" not in node.nodeName()
        if node.children().isEmpty():
            return written
        node = node.children().head()


def test_each_partition_sends_on_at_most_k_rows_for_each_group(spark):
    rows = spark.range(60_000, numPartitions=4).selectExpr("id", "id % 200 AS g")
    spark.conf.set("spark.sql.adaptive.enabled", "false")
    try:
        # One record is a group's list of at most k.
        assert rows_shuffled(ours.sample(rows, 3, per="g", weight="id")) == 4 * 200
        assert rows_shuffled(ours.summarize(rows, "id", 3, per="g")) == 4 * 200
        # Spark's dense_rank limit stops one row late.
        assert rows_shuffled(ours.sample(rows, 3, per="g", key="id")) <= 4 * 200 * (3 + 1)
        assert rows_shuffled(ours.sample(rows, 3, key="id")) <= 4 * (3 + 1)
        plan = ours.sample(rows, 3)._jdf.queryExecution().executedPlan().toString()
        assert "TakeOrderedAndProject(limit=3" in plan
    finally:
        spark.conf.unset("spark.sql.adaptive.enabled")


def test_whole_rows_with_any_names_and_types(spark):
    rows = spark.range(6).selectExpr(
        "id AS `a.b`", "nullif(id % 2, 0) AS rank", "map(id, 'x') AS value0", "array(id) AS ```q`"
    )
    expected = sorted(map(repr, rows.collect()))
    for options in ({}, {"per": "rank"}, {"per": ["rank"], "key": "`a.b`"}):
        drawn = ours.sample(rows, 1_000_000_000, **options)
        assert (drawn.dtypes, sorted(map(repr, drawn.collect()))) == (rows.dtypes, expected)
    assert Counter(row["rank"] for row in ours.sample(rows, 2, "rank").collect()) == {1: 2, None: 2}
    assert ours.sample(rows, 9, weight="rank").count() == 3
    assert ours.sample(rows, 0, per="rank").collect() == []


def test_past_sparks_limit_on_k(spark):
    rows = spark.range(100_010).selectExpr("id", "0 AS g")
    for k in (100_000, 100_001):
        assert ours.sample(rows, k, per="g").distinct().count() == k
        sizes = ours.summarize(rows, "id", k).selectExpr("size(array_distinct(sample))", "n")
        assert tuple(sizes.first()) == (k, 100_010)


@pytest.mark.parametrize(("k", "expected"), [(0, []), (5, [1]), (10**6, [1])])
def test_summaries_follow_the_sql_rules(spark, k, expected):
    rows = spark.range(4).selectExpr("id % 2 AS g", "CASE WHEN id = 1 THEN id END AS x")
    parts = ours.summarize(rows, "x", k, per="g")
    assert parts.columns == ["g", "sample", "n"]
    assert sorted(map(tuple, parts.collect())) == [(0, None, 0), (1, expected, 1)]


def test_a_summary_merges_fairly_with_a_local_part(spark, duck, tmp_path):
    ours.summarize(skewed(spark, 5000), "x", 2, per="trial").write.parquet(f"{tmp_path}/parts")
    samples = duck.samples(f"""SELECT RESERVOIR_MERGE(sample, n, 2) FROM (
        FROM '{tmp_path}/parts/*.parquet' UNION ALL
        SELECT trial, RESERVOIR(x, 2), count(x) FROM range(5000) a(trial), range(5, 7) b(x)
        GROUP BY trial) GROUP BY trial""")
    assert_fair(samples, range(7), 2)


def test_the_table_of_options(spark):
    rows = spark.range(1, 3).selectExpr("id", "1 AS size")
    for options, (_, _, works) in combinations():
        if works:
            assert ours.sample(rows, **options).count() == 1
        else:
            with pytest.raises((sqlsample.Error, TypeError), match="|".join(options)):
                ours.sample(rows, **options)


def test_errors(spark):
    rows = spark.range(3).selectExpr(
        "id", "id / 2 AS half", "'a' AS text", "struct(id AS TEXT) AS s"
    )
    for options, message in [
        ({"k": -1}, "k must be a whole number"),
        ({"k": 1, "seed": 1}, "needs a key"),
        ({"k": 1, "fraction": 0.5}, "both k and fraction"),
        ({"k": 1, "key": "half"}, r"type double; .*use CAST\(key AS STRING\)"),
        ({"k": 1, "key": "s"}, "type struct<TEXT:bigint>"),
        ({"k": 1, "weight": "text"}, "weight must be a finite number"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            ours.sample(rows, **options)
    for bad in (-1.0, float("nan"), float("inf")):
        with pytest.raises(Exception, match="weight must be a finite number, 0 or more, got"):
            ours.sample(rows, 1, weight=F.when(F.col("id") == 2, bad).otherwise(1.0)).collect()


def test_the_docstrings(spark):
    for function in public_names(ours).values():
        check_docstring(function)


def test_the_manual_page(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("docs/spark.md", spark=spark, folder=tmp_path)
