"""The same samples on Spark, built from its own expressions, so executors need no install.

Every sample is the k rows of least rank: a random number, a weighted arrival time as in
core/weighted.py, or the hash of a key as in core/keyed.py.
"""

import math
from collections.abc import Sequence

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.randomness import shared

try:
    from pyspark.sql import Column, DataFrame, Window, types
    from pyspark.sql import functions as F
except ImportError as error:
    raise ImportError(
        "sqlsample.spark needs PySpark; in the checkout, run pip install '.[spark]'"
    ) from error

__all__ = ["sample", "summarize"]

_Per = str | Column | Sequence[str | Column] | None
_MIN_BY_LIMIT = 100_000  # Spark's
_GROUP_LIMIT_SETTING = "spark.sql.optimizer.windowGroupLimitThreshold"


def _columns(per: _Per) -> list[str | Column]:
    return [] if per is None else [per] if isinstance(per, str | Column) else list(per)


def _refuse_type(argument: str, type_: types.DataType) -> UnsupportedError:
    got = f"a column of type {type_.simpleString()}"
    return UnsupportedError(arguments.complaint("sample", argument, got).replace("TEXT", "STRING"))


def _random() -> Column:
    return F.rand(shared.getrandbits(62))


def _by_weight(rows: DataFrame) -> DataFrame:
    if not isinstance(type_ := rows.schema["given"].dataType, types.NumericType):
        raise _refuse_type("weight", type_)
    weight = F.col("given").cast("double")
    before, after = arguments.around_value("sample", "weight")
    failure = F.raise_error(F.concat(F.lit(before), weight.cast("string"), F.lit(after)))
    checked = F.when((weight > 0) & (weight < math.inf), weight).otherwise(failure)
    exponential = F.greatest(-F.log1p(-_random()), F.lit(1e-300))
    return rows.where(weight != 0).withColumn("rank", F.log(exponential) - F.log(checked))


def _by_key(rows: DataFrame, seed: int) -> DataFrame:
    key, type_ = F.col("given"), rows.schema["given"].dataType
    if isinstance(type_, types.IntegralType):
        key = key.cast("long")  # an INT would be hashed as four bytes
    elif isinstance(type_, types.StringType):
        key = key.cast("binary")  # whatever its collation
    elif not isinstance(type_, types.BinaryType):
        raise _refuse_type("key", type_)
    return rows.where(key.isNotNull()).withColumn("rank", F.xxhash64(F.lit(seed).cast("long"), key))


def _keep(rows: DataFrame, place: Column, k: int) -> DataFrame:
    return rows.withColumn("place", place).where(F.col("place") <= k).drop("place")


def _one_for_each_key(rows: DataFrame, groups: list[str], values: list[str], k: int) -> DataFrame:
    """The least row of each key, as RESERVOIR_BY chooses it."""
    if k <= int(rows.sparkSession.conf.get(_GROUP_LIMIT_SETTING) or 0):
        # Spark applies this filter in each partition too, before the shuffle.
        rows = _keep(rows, F.dense_rank().over(Window.partitionBy(*groups).orderBy("rank")), k)

    def sortable(name: str) -> Column:
        type_ = rows.schema[name].dataType.simpleString()
        return F.to_json(F.struct(name)) if "map<" in type_ or "variant" in type_ else F.col(name)

    window = Window.partitionBy(*groups, "rank").orderBy(*map(sortable, values))
    return _keep(rows, F.row_number().over(window), 1)


def _least(rows: DataFrame, groups: list[str], values: list[str], k: int) -> DataFrame:
    if not groups:
        return rows.orderBy("rank").limit(k).select(*values)
    if k > _MIN_BY_LIMIT:
        window = Window.partitionBy(*groups).orderBy("rank")
        return _keep(rows, F.row_number().over(window), k).select(*values)
    drawn = F.min_by(F.struct(*values), "rank", k)
    return rows.groupBy(*groups).agg(drawn.alias("drawn")).select(F.inline("drawn"))


def sample(
    df: DataFrame,
    k: int,
    per: _Per = None,
    weight: str | Column | None = None,
    key: str | Column | None = None,
    seed: int | None = None,
) -> DataFrame:
    """min(k, n) whole rows, for each group of `per`, by the rules of the SQL functions.

    With `weight` it follows RESERVOIR_WEIGHTED. With `key` it gives the rows of RESERVOIR_BY for
    any partitioning. Any other result may change when it is evaluated again, so cache it.
    """
    k = arguments.check_k("sample", k)
    if key is None and seed is not None:
        raise ArgumentError(f"sample: seed={seed} needs a key; pass a column that tells rows apart")
    if key is not None and weight is not None:
        raise ArgumentError("sample: key and weight cannot be combined; leave one of them out")
    # Names of our own, by position, so that none can clash with the user's.
    values = [f"value{i}" for i in range(len(df.columns))]
    groups = [f"group{i}" for i in range(len(_columns(per)))]
    given = next((column for column in (key, weight) if column is not None), F.lit(0))
    rows = df.select("*", *_columns(per), given).toDF(*values, *groups, "given")
    if key is not None:
        rows = _by_key(rows, arguments.check_seed("sample", 0 if seed is None else seed))
        rows = _one_for_each_key(rows, groups, values, k)
    elif weight is not None:
        rows = _by_weight(rows)
    else:
        rows = rows.withColumn("rank", _random())
    return _least(rows, groups, values, k).toDF(*df.columns) if k else df.limit(0)


def summarize(df: DataFrame, column: str | Column, k: int, per: _Per = None) -> DataFrame:
    """For each group, the `per` columns, then `sample` and `n`: the input of RESERVOIR_MERGE.

    They are what RESERVOIR(column, k) and count(column) would give.
    """
    k = arguments.check_k("summarize", k)
    chosen = df.select(*_columns(per), column)
    groups = [f"group{i}" for i in range(len(chosen.columns) - 1)]
    present = F.col("value").isNotNull()
    rows = chosen.toDF(*groups, "value").withColumn("rank", F.when(present, _random()))
    if k > _MIN_BY_LIMIT:
        window = Window.partitionBy(*groups).orderBy(F.col("rank").asc_nulls_last())
        rows = rows.withColumn("place", F.row_number().over(window))
        drawn = F.collect_list(F.when(F.col("place") <= k, F.col("value")))
    else:
        drawn = F.slice(F.min_by("value", "rank", max(k, 1)), 1, k)
    parts = rows.groupBy(*groups).agg(drawn.alias("drawn"), F.count("value").alias("n"))
    shuffled = F.when(F.col("n") > 0, F.shuffle("drawn"))
    return parts.select(*groups, shuffled, "n").toDF(*chosen.columns[:-1], "sample", "n")
