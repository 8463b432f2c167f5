"""The same samples on Spark, built from its own expressions, so executors need no install.

Every sample is the k rows of least rank: a random number, a weighted arrival time as in
core/weighted.py, or the hash of a key as in core/keyed.py.
"""

import math
from collections.abc import Sequence

from sqlsample.core import arguments, request
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.randomness import shared
from sqlsample.core.request import Request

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
_MOST_IN_A_HEAP = 1_000_000
_GROUP_LIMIT_SETTING = "spark.sql.optimizer.windowGroupLimitThreshold"
_UNSORTED = (types.MapType, types.VariantType, types.CalendarIntervalType)


def _columns(per: _Per) -> list[str | Column]:
    return [] if per is None else [per] if isinstance(per, str | Column) else list(per)


def _refuse_type(argument: str, type_: types.DataType) -> UnsupportedError:
    got = f"a column of type {type_.simpleString()}"
    before, after = arguments.error_message_parts("sample", argument)
    return UnsupportedError(before + got + after.replace("AS TEXT", "AS STRING"))


def _random() -> Column:
    return F.rand(shared.getrandbits(62))


def _with_arrival(rows: DataFrame, exponential: Column) -> DataFrame:
    if not isinstance(type_ := rows.schema["weight"].dataType, types.NumericType):
        raise _refuse_type("weight", type_)
    weight = F.col("weight").cast("double")
    before, after = arguments.error_message_parts("sample", "weight")
    failure = F.raise_error(F.concat(F.lit(before), weight.cast("string"), F.lit(after)))
    checked = F.when((weight > 0) & (weight < math.inf), weight).otherwise(failure)
    return rows.where(weight != 0).withColumn("rank", F.log(exponential) - F.log(checked))


def _with_hash(rows: DataFrame, seed: int) -> DataFrame:
    key, type_ = F.col("key"), rows.schema["key"].dataType
    if isinstance(type_, types.IntegralType):
        key = key.cast("long")  # an INT would be hashed as four bytes
    elif isinstance(type_, types.StringType):
        key = key.cast("binary")  # whatever its collation
    elif not isinstance(type_, types.BinaryType):
        raise _refuse_type("key", type_)
    return rows.where(key.isNotNull()).withColumn("rank", F.xxhash64(F.lit(seed).cast("long"), key))


def _can_be_sorted(type_: types.DataType) -> bool:
    if isinstance(type_, types.StructType):
        return all(_can_be_sorted(field.dataType) for field in type_)
    if isinstance(type_, types.ArrayType):
        return _can_be_sorted(type_.elementType)
    if isinstance(type_, types.UserDefinedType):
        return _can_be_sorted(type_.sqlType())
    return not isinstance(type_, _UNSORTED)


def _sortable(rows: DataFrame, name: str) -> Column:
    """The column, or where Spark has no order for its type, what stands for it."""
    type_ = rows.schema[name].dataType
    if isinstance(type_, types.SpatialType):
        return F.st_asbinary(name)
    return F.col(name) if _can_be_sorted(type_) else F.to_json(F.struct(name))


def _ranked(
    rows: DataFrame, wanted: Request[str | Column], groups: list[str], values: list[str]
) -> DataFrame:
    """The rows that can be drawn, each with its `rank`."""
    if wanted.seed is None:
        if wanted.weight is None:
            return rows.withColumn("rank", _random())
        return _with_arrival(rows, F.greatest(-F.log1p(-_random()), F.lit(1e-300)))
    rows = _with_hash(rows, wanted.seed)
    if wanted.weight is None:
        return _one_for_each_key(rows, groups, values, wanted.k)
    unit = (F.shiftright("rank", 12) + F.lit(2**51) + 0.5) / float(2**52)  # as RANDOM_BY
    rows = _with_arrival(rows, -F.log(unit))
    # Rows that share a key and a weight tie.
    return rows.withColumn("rank", F.struct("rank", *(_sortable(rows, name) for name in values)))


def _keep(rows: DataFrame, place: Column, k: int | Column) -> DataFrame:
    return rows.withColumn("place", place).where(F.col("place") <= k).drop("place")


def _one_for_each_key(
    rows: DataFrame, groups: list[str], values: list[str], k: int | None
) -> DataFrame:
    """The least row of each key, as RESERVOIR_BY chooses it."""
    if k is not None and k <= int(rows.sparkSession.conf.get(_GROUP_LIMIT_SETTING) or 0):
        # Spark applies this filter in each partition too, before the shuffle.
        rows = _keep(rows, F.dense_rank().over(Window.partitionBy(*groups).orderBy("rank")), k)
    window = Window.partitionBy(*groups, "rank").orderBy(*(_sortable(rows, v) for v in values))
    return _keep(rows, F.row_number().over(window), 1)


def _least(rows: DataFrame, groups: list[str], values: list[str], k: int) -> DataFrame:
    if not groups:
        if k <= _MOST_IN_A_HEAP:
            return rows.orderBy("rank").limit(k).select(*values)
        # Spark would make room for 2k rows in each task. It sorts instead if a step lies between.
        return rows.orderBy("rank").where(_random() >= 0).limit(k).select(*values)
    if k > _MIN_BY_LIMIT:
        window = Window.partitionBy(*groups).orderBy("rank")
        return _keep(rows, F.row_number().over(window), k).select(*values)
    drawn = F.min_by(F.struct(*values), "rank", k)
    return rows.groupBy(*groups).agg(drawn.alias("drawn")).select(F.inline("drawn"))


def _share(rows: DataFrame, groups: list[str], values: list[str], fraction: float) -> DataFrame:
    if not groups:
        k = math.floor(rows.count() * fraction + 0.5)
        return _least(rows, groups, values, arguments.check_k("sample", k))
    window = Window.partitionBy(*groups)
    rows = rows.withColumn("quota", F.count("*").over(window) * fraction + 0.5)
    return _keep(rows, F.row_number().over(window.orderBy("rank")), F.col("quota")).select(*values)


def sample(
    df: DataFrame,
    k: int | None = None,
    per: _Per = None,
    weight: str | Column | None = None,
    key: str | Column | None = None,
    seed: int | None = None,
    *,
    fraction: float | None = None,
) -> DataFrame:
    """Draw k random whole rows, by the rules of the SQL functions.

    Without `key`, the result may change when it is evaluated again, so cache it.

    Args:
        df: The rows.
        k: How many, for each group.
        per: A column or several, for a stratified sample: k of each group.
        weight: A column of numbers. Each draw is in proportion to it, among the rows left.
        key: A column of integers, strings or binary. It gives the rows of RESERVOIR_BY, for any
            partitioning.
        seed: For `key`. It is 0 by default.
        fraction: In place of k, this share of each group, rounded. 10% is 0.1.

    Returns:
        A DataFrame with the same columns, and min(k, n) rows of each group.

    Raises:
        ArgumentError: An argument has a value that cannot be used, or two do not combine.
        UnsupportedError: The weight or the key has another type.

    Example:
        >>> from pyspark.sql import SparkSession
        >>> from sqlsample.spark import sample
        >>> events = SparkSession.builder.getOrCreate().range(1000)
        >>> [row.id for row in sample(events, 3, key="id", seed=7).collect()]
        [717, 173, 677]
    """
    wanted: Request[str | Column] = request.checked(
        "sample", k=k, fraction=fraction, per=_columns(per), weight=weight, key=key, seed=seed
    )
    if key is None and seed is not None:
        raise ArgumentError(f"sample: seed={seed} needs a key; pass a column that tells rows apart")
    # Names of our own, by position, so that none can clash with the user's.
    values = [f"value{i}" for i in range(len(df.columns))]
    groups = [f"group{i}" for i in range(len(wanted.per))]
    ranked_by = {"weight": weight, "key": key}
    given = {name: column for name, column in ranked_by.items() if column is not None}
    rows = df.select("*", *wanted.per, *given.values()).toDF(*values, *groups, *given)
    rows = _ranked(rows, wanted, groups, values)
    if wanted.fraction is not None:
        return _share(rows, groups, values, wanted.fraction).toDF(*df.columns)
    return _least(rows, groups, values, wanted.k).toDF(*df.columns) if wanted.k else df.limit(0)


def summarize(df: DataFrame, column: str | Column, k: int, per: _Per = None) -> DataFrame:
    """Reduce a column to the input of RESERVOIR_MERGE.

    Args:
        df: The rows.
        column: The values to sample.
        k: How many, for each group.
        per: A column or several to group by.

    Returns:
        A DataFrame with a row for each group: the `per` columns, then `sample` and `n`, which are
        what RESERVOIR(column, k) and count(column) would give.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000.

    Example:
        >>> from pyspark.sql import SparkSession
        >>> from sqlsample.spark import summarize
        >>> events = SparkSession.builder.getOrCreate().range(1000)
        >>> [part] = summarize(events, "id", 5).collect()
        >>> len(part["sample"]), part["n"]
        (5, 1000)
    """
    k = arguments.check_k("summarize", k)
    chosen = df.select(*_columns(per), column)
    *group_names, _ = chosen.columns
    groups = [f"group{i}" for i in range(len(group_names))]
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
    return parts.select(*groups, shuffled, "n").toDF(*group_names, "sample", "n")
