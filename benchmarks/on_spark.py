"""sqlsample.spark on 20M generated rows, in local mode. Results are written to a null sink."""

import os

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from benchmarks.harness import Rival, Run, race, race_header
from sqlsample.spark import sample

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
settings = {
    "spark.master": "local[*]",
    "spark.driver.memory": "4g",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
}
spark = SparkSession.builder.config(map=settings).getOrCreate()
rows = spark.range(20_000_000, numPartitions=4).selectExpr(
    "id", "pmod(hash(id), 1000) AS g", "id / 7 AS v"
)


def run(frame: DataFrame) -> Run:
    return lambda: frame.write.format("noop").mode("overwrite").save()


def idiom(by: str) -> Rival:
    place = F.row_number().over(Window.partitionBy(by).orderBy(F.rand()))
    ranked = rows.withColumn("place", place).where("place <= 10").drop("place")
    return Rival("the `row_number()` idiom", run(ranked), within=1.05)


race_header()
baseline = Rival("`orderBy(rand()).limit(k)`", run(rows.orderBy(F.rand()).limit(100)), within=1.05)
race("k=100", run(sample(rows, 100)), baseline, rounds=5)
race("1,000 groups, k=10", run(sample(rows, 10, per="g")), idiom("g"), rounds=3)
