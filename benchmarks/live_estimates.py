"""Estimates with no stored sample, on 5M rows of SQLite and PostgreSQL."""

import tracemalloc
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import sqlalchemy as sa

from benchmarks.harness import Rival, header, medians, milliseconds, race, race_header, row, target
from sqlsample import planner
from tests import postgresql
from tests.planner import populations
from tests.planner.populations import create, execute, true_count

ROWS, TRIALS = 5_000_000, 300
COLUMNS = "u, x * 7919 % 100003 AS code, 'a note of twenty-five letters' AS note"
OTHERS = {
    "1% match": "SELECT * FROM t WHERE u < 10",
    "0.001% match": "SELECT * FROM t WHERE u = 5 AND x % 100 = 0",
    "no match": "SELECT * FROM t WHERE u < 0",
    "an index finds 50 rows": "SELECT * FROM t WHERE code = 5",
    "an index finds 2%": "SELECT * FROM t WHERE code < 2000",
    "an index finds 20%": "SELECT * FROM t WHERE code < 20000",
    "no filter": "SELECT * FROM t",
    "a join": "SELECT * FROM t JOIN shops ON shops.id = u WHERE region = 3",
    "a subquery that scans the table": "SELECT * FROM t WHERE u > (SELECT avg(u) FROM t)",
    "DISTINCT": "SELECT DISTINCT u FROM t",
}


def tenth(name: str) -> str:
    return f"SELECT * FROM {name} WHERE u < 100"


def speed(name: str, engine: sa.Engine) -> None:
    estimate = partial(planner.estimate_rows, engine)
    true_count(engine, tenth("huge"))  # to have it in the cache, as the small one is
    race(
        f"{name}, 10% match",
        lambda: estimate(tenth("t")),
        Rival("the exact count", lambda: true_count(engine, tenth("t")), 15),
        rounds=21,
    )
    race(
        f"{name}, 10% of 50M rows",
        lambda: estimate(tenth("huge")),
        Rival("the same on 5M", lambda: estimate(tenth("t")), within=1.3),
        rounds=41,
    )


def worst_cases(name: str, engine: sa.Engine) -> None:
    for case, sql in OTHERS.items():
        runs = [partial(planner.estimate_rows, engine, sql), partial(true_count, engine, sql)]
        ours, exact = medians(runs, 5)
        how = "run" if planner.estimate_rows(engine, sql).exact else "sampled"
        row(f"{name}, {case}", how, milliseconds(ours), milliseconds(exact))
        target(f"{name}, {case}: twice the exact count and 10 ms", ours <= 2 * exact + 0.01)


def peak_kilobytes(engine: sa.Engine, sql: str) -> float:
    peaks = []
    for _ in range(15):
        tracemalloc.start()
        planner.estimate_rows(engine, sql)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1000)
        tracemalloc.stop()
    return float(np.median(peaks))


def memory(name: str, engine: sa.Engine) -> None:
    small, large = (peak_kilobytes(engine, tenth(table)) for table in ("t", "huge"))
    row(name, f"{small:,.0f} kB", f"{large:,.0f} kB")
    target(f"{name}: memory is flat", large <= 1.5 * small)


def accuracy(name: str, engine: sa.Engine) -> None:
    selects = {"1% match": OTHERS["1% match"]}
    selects |= {kind: populations.build(engine, kind, ROWS) for kind in populations.KINDS}
    for kind, sql in selects.items():
        true = true_count(engine, sql)
        found = [planner.estimate_rows(engine, sql) for _ in range(TRIALS)]
        sampled = [each for each in found if not each.exact]
        held = np.mean([each.low <= true <= each.high for each in sampled])
        error = np.percentile([max(e.value / true, true / e.value) for e in sampled], 95)
        row(f"{name}, {kind}", len(sampled), f"{held:.1%}", f"{error:.2f}")
        target(f"{name}, {kind}: 93% hold, and a q-error of 1.2", held >= 0.93 and error <= 1.2)


with TemporaryDirectory() as scratch, postgresql.server() as url:
    engines = {
        "SQLite": sa.create_engine(f"sqlite:///{scratch}/live.db"),
        "PostgreSQL": sa.create_engine(url),
    }
    for each in engines.values():
        create(each, "t", ROWS, COLUMNS)
        create(each, "huge", 10 * ROWS, COLUMNS)
        populations.create_shops(each)
        execute(each, "CREATE INDEX by_code ON t (code)")
    execute(engines["PostgreSQL"].execution_options(isolation_level="AUTOCOMMIT"), "VACUUM ANALYZE")
    for measure, start in {
        speed: race_header,
        worst_cases: partial(header, "Other statements", "It is", "Ours", "The exact count"),
        memory: partial(header, "Python's peak memory", "5M rows", "50M rows"),
        accuracy: partial(
            header, "95% intervals", f"Sampled, of {TRIALS}", "Held", "95th-percentile q-error"
        ),
    }.items():
        start()
        for label, each in engines.items():
            measure(label, each)
        print()
