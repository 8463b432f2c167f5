"""Nothing a user does may crash the process, leak, or leave a partial sample.

Each case runs in a process of its own, which has to exit cleanly and print no stray traceback.
"""

import os
import sys
import textwrap

import duckdb
import pytest

from tests.databases import BACKEND, native_only, needs_aggregates, run_python

pytestmark = [needs_aggregates, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]
measures_memory = pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="AddressSanitizer holds memory back"
)
both_engines = pytest.mark.parametrize("engine", ["sqlite", "duckdb"])

PRELUDE = """
import gc, json, logging, os, resource, signal, sqlite3, sys, threading, time
import duckdb, sqlsample

logging.disable()
ENGINE = sys.argv[1]
FAILURES = (sqlite3.Error, duckdb.Error)

def connect():
    con = duckdb.connect() if ENGINE == "duckdb" else sqlite3.connect("", check_same_thread=False)
    sqlsample.register(con)
    if ENGINE == "duckdb":
        con.execute("SET enable_progress_bar = false")
    return con

def numbers(n):
    if ENGINE == "duckdb":
        return f"range({n}) r(i)"
    counter = f"SELECT 0 UNION ALL SELECT i + 1 FROM r LIMIT {n}"
    return f"(WITH RECURSIVE r(i) AS ({counter}) SELECT i FROM r)"

def megabytes(field="VmRSS"):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024

def as_list(sample):
    return json.loads(sample) if isinstance(sample, str) else sample
"""


#: On the Python backend, ctypes prints a Ctrl-C that lands as a callback begins.
QUIET_ABOUT_CTRL_C = """
import sys
sys.unraisablehook = lambda it: it.exc_type is KeyboardInterrupt or sys.__unraisablehook__(it)
"""


def run(engine, code, *arguments):
    setup = QUIET_ABOUT_CTRL_C if BACKEND == "python" else ""
    return run_python(setup + PRELUDE + textwrap.dedent(code), engine, *arguments)


@measures_memory
@both_engines
@pytest.mark.thorough
def test_failing_and_interrupted_queries_leave_memory_flat(engine):
    """Every query holds 30 kB or more of samples when it ends."""
    count = int(os.environ.get("SQLSAMPLE_SOAK", 1200))
    growth = run(
        engine,
        """
        con = connect()
        con.execute(f"CREATE TABLE t AS SELECT i, printf('%02000d', i) AS s FROM {numbers(30)}")
        good = [
            "SELECT RESERVOIR(s, 20), RESERVOIR_ONE(s) FROM t GROUP BY i % 2",
            "SELECT RESERVOIR_WEIGHTED(s, i, 20), RESERVOIR(s, 3) FROM t",
            "SELECT RESERVOIR_BY(s, i % 25, 20) FROM t",
            "SELECT RESERVOIR_MERGE(a, n, 20) FROM "
            "(SELECT RESERVOIR(s, 20) AS a, count(*) AS n FROM t GROUP BY i % 2)",
        ]
        bad = [
            "SELECT RESERVOIR(s, CASE WHEN i < 29 THEN 20 ELSE 1 END) FROM t GROUP BY i % 2",
            "SELECT RESERVOIR_WEIGHTED(s, 28 - i, 20) FROM t",
            "SELECT RESERVOIR(s, k) FROM (SELECT *, 20 AS k FROM t UNION ALL SELECT *, 21 FROM t) "
            "GROUP BY i",
            "SELECT RESERVOIR_WEIGHTED(s, 28 - i, 20) OVER (ORDER BY i) FROM t",
        ]
        if ENGINE == "sqlite":
            good.append("SELECT RESERVOIR_PER(s, s, 1), RESERVOIR_ROWIDS('t', 9) FROM t")
            bad.append("SELECT RESERVOIR_PER(s, s, 28 - i) FROM t")
        endless = f"SELECT RESERVOIR(printf('%02000d', i), 20) FROM {numbers(10**12)}"

        def fails(sql):
            try:
                con.execute(sql).fetchall()
            except FAILURES:
                return
            raise AssertionError(sql)

        def interrupt(over):
            while not over.wait(0.003):
                con.interrupt()

        def work(count):
            for n in range(count // 6):
                for sql in good:
                    assert con.execute(sql).fetchall()
                fails(bad[n % len(bad)])
                over = threading.Event()
                thread = threading.Thread(target=interrupt, args=[over])
                thread.start()
                fails(endless)
                over.set()
                thread.join()
            gc.collect()
            return megabytes()

        before = work(600)
        print(work(int(sys.argv[2])) - before)
        """,
        count,
    )
    assert float(growth) < 20


@both_engines
@pytest.mark.slow
def test_ctrl_c_never_leaves_a_partial_sample(engine):
    """The signal lands at all sorts of moments. With k = n, any row that was missed shows."""
    output = run(
        engine,
        """
        import random
        con = connect()
        con.execute(f"CREATE TABLE t AS SELECT i FROM {numbers(5000)}")
        query = "SELECT RESERVOIR(i, 5000) FROM t GROUP BY i % 50"
        start = time.perf_counter()
        con.execute(query).fetchall()
        usual = time.perf_counter() - start
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        stopped = 0
        for _ in range(150):
            rows = None
            try:
                try:
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-5, usual))
                    rows = con.execute(query).fetchall()
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
            except (KeyboardInterrupt, RuntimeError, *FAILURES):
                stopped += 1
            if rows is not None:
                assert sorted(x for (s,) in rows for x in as_list(s)) == list(range(5000))
        print(stopped > 10, len(con.execute(query).fetchall()))
        """,
    )
    assert output == "True 50"


@pytest.mark.parametrize("group", ["", "GROUP BY i % 10"])
@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.slow
def test_ctrl_c_stops_a_long_query(group, threads):
    """DuckDB 2.0.1 lets its other threads finish any query, unless it is interrupted too."""
    output = run(
        "duckdb",
        f"""
        con = connect()
        con.execute("SET threads = {threads}")
        handler = signal.default_int_handler if {threads} == 1 else lambda *_: con.interrupt()
        signal.signal(signal.SIGINT, handler)
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            con.execute("SELECT RESERVOIR(i, 3) FROM range(10000000000000) r(i) {group}").fetchall()
        except (KeyboardInterrupt, RuntimeError, duckdb.InterruptException):
            print(con.execute("SELECT RESERVOIR(1, 1)").fetchall())
        """,
    )
    assert output == "[([1],)]"


@both_engines
@pytest.mark.slow
def test_eight_threads_on_their_own_cursors(engine):
    output = run(
        engine,
        """
        from concurrent.futures import ThreadPoolExecutor
        shared = connect()

        def work(_):
            con = shared.cursor() if ENGINE == "duckdb" else connect()
            query = f"SELECT RESERVOIR('a rather long text ' || i, 9) FROM {numbers(5000)}"
            return [tuple(as_list(con.execute(query).fetchall()[0][0])) for _ in range(20)]

        with ThreadPoolExecutor(8) as pool:
            samples = [sample for part in pool.map(work, range(8)) for sample in part]
        print(len(set(samples)), {len(set(sample)) for sample in samples})
        """,
    )
    assert output == "160 {9}"


@native_only
@pytest.mark.slow
def test_threads_that_share_one_duckdb_connection_do_not_deadlock():
    """DuckDB refuses such calls, but takes a lock to find out, and holds the GIL meanwhile."""
    code = """
        import faulthandler
        faulthandler.dump_traceback_later(60, exit=True)
        con, stop = connect(), time.time() + 2

        def work(call):
            while time.time() < stop:
                try:
                    call("SELECT RESERVOIR(i, 2) FROM range(5) t(i)").fetchall()
                except duckdb.Error:
                    pass

        threads = [threading.Thread(target=work, args=[c]) for c in (con.sql, con.sql, con.execute)]
        for step in ("start", "join"):
            for thread in threads:
                getattr(thread, step)()
        print("finished")
    """
    assert run("duckdb", code) == "finished"


@native_only
@pytest.mark.slow
def test_no_python_runs_in_a_native_query():
    code = """
        calls = []
        sys.setprofile(lambda frame, event, _: calls.append(frame.f_code.co_filename))
        duckdb.connect().execute("SELECT RESERVOIR({a: [i]}, 2) FROM range(9) r(i)").fetchall()
        sys.setprofile(None)
        print([name for name in calls if "sqlsample" in name], len(calls) > 0)
    """
    assert run("duckdb", code) == "[] True"


@both_engines
@pytest.mark.slow
def test_forked_workers_do_not_repeat_each_other(engine):
    output = run(
        engine,
        """
        import multiprocessing

        def work(queue):
            query = f"SELECT RESERVOIR(i, 9) FROM {numbers(999)}"
            queue.put(str(connect().execute(query).fetchall()))
            queue.put(str(sqlsample.sample(range(999), 9)))

        sqlsample.seed(1)
        context = multiprocessing.get_context("fork")
        queue = context.SimpleQueue()
        for _ in range(4):
            worker = context.Process(target=work, args=[queue])
            worker.start()
            worker.join()
        work(queue)
        print(len({queue.get() for _ in range(10)}))
        """,
    )
    assert output == "10"


HALF_READ = {
    "groups": "SELECT RESERVOIR('a rather long text ' || i, 2) FROM {} GROUP BY i % 9000",
    "window": "SELECT RESERVOIR(i, 1) OVER (PARTITION BY i // 3) FROM {}",
}


@pytest.mark.parametrize("ending", ["pass", "con.close()", "del con", "con.execute('SELECT 1')"])
@pytest.mark.parametrize(
    ("engine", "query"), [("sqlite", "groups"), ("duckdb", "groups"), ("duckdb", "window")]
)
@pytest.mark.thorough
def test_leaving_results_half_read(engine, query, ending):
    code = f"""
        con, other = connect(), duckdb.default_connection()
        other.execute("SET streaming_buffer_size = '1kB'; SET enable_progress_bar = false")
        if ENGINE == "duckdb":
            con.execute("SET threads = 4; SET streaming_buffer_size = '1kB'")
        query = "{HALF_READ[query]}"
        kept = con.execute(query.format(numbers(12000)))
        print(len(kept.fetchone()), len(other.execute(query.format("range(5000) r(i)")).fetchone()))
        del kept
        {ending}
    """
    assert run(engine, code) == "1 1"


@pytest.mark.skipif(duckdb.__version__ == "2.0.0", reason="it aborts there with any aggregate")
@pytest.mark.slow
def test_exit_while_a_daemon_thread_is_sampling():
    code = """
        con = connect()
        query = "SELECT RESERVOIR(i, 3) FROM range(10000000000000) r(i) GROUP BY i % 3"
        def work():
            try:
                con.execute(query)
            except duckdb.Error:
                pass
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.3)
        print("leaving")
    """
    assert run("duckdb", code) == "leaving"


@pytest.mark.slow
def test_exit_with_statements_that_are_still_bound():
    code = """
        for con in (connect(), duckdb.default_connection()):
            con.execute("PREPARE p AS SELECT RESERVOIR(i::TEXT, 2) FROM range(9) r(i) GROUP BY i")
            print(len(con.execute("EXECUTE p").fetchone()))
    """
    assert run("duckdb", code).split() == ["1", "1"]


@both_engines
@pytest.mark.slow
def test_reloading_the_package(engine):
    output = run(
        engine,
        """
        import importlib
        old = connect()
        names = [name for name in sys.modules if name.startswith("sqlsample") and "lib" not in name]
        for name in names:
            importlib.reload(sys.modules[name])
        middle = connect()
        for name in names:
            del sys.modules[name]
        del sqlsample
        gc.collect()
        import sqlsample
        for con in (old, middle, connect()):
            sample = con.execute("SELECT RESERVOIR(7, 1)").fetchone()[0]
            print(sqlsample.register(con), as_list(sample))
        """,
    )
    assert output.splitlines() == [f"{BACKEND} [7]"] * 3


@pytest.mark.thorough
def test_a_group_by_that_spills(tmp_path):
    output = run(
        "duckdb",
        """
        con = connect()
        con.execute("SET threads = 2; SET memory_limit = '60MB'")
        con.execute("SET temp_directory = ?", [sys.argv[2]])
        rows = con.execute('''
            SELECT count(*), bool_and(list_sort(s) = [g, g + 60000]) FROM (
                SELECT min(i) AS g, RESERVOIR(i, 2) AS s FROM range(120000) r(i)
                GROUP BY lpad((i % 60000)::VARCHAR, 1500, 'x'))''').fetchall()
        print(rows, os.path.exists(sys.argv[2]))
        """,
        tmp_path / "spill",
    )
    assert output == "[(60000, True)] True"


@measures_memory
@both_engines
@pytest.mark.thorough
def test_a_huge_k_costs_nothing_and_a_huge_sample_is_an_error(engine):
    output = run(
        engine,
        """
        con = connect()
        exhausted = [MemoryError, duckdb.OutOfMemoryException]
        if ENGINE == "duckdb":
            con.execute("SET threads = 1")
        elif sqlsample.register(con) == "python":
            # What sqlite3 raises if memory ends while it builds a row's arguments.
            exhausted.append(sqlite3.OperationalError)
        cap = int((megabytes("VmSize") + 400) * 2**20)
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        calls = ["RESERVOIR({}, {})", "RESERVOIR_WEIGHTED({}, 1, {})", "RESERVOIR_BY({}, i, {})"]
        calls += ["RESERVOIR_PER({}, i, {})"] * (ENGINE == "sqlite")
        for call in calls:
            try:
                big = call.format("printf('%05000d', i)", 10**9)
                con.execute(f"SELECT {big} FROM {numbers(10**7)}").fetchall()
            except tuple(exhausted):
                small = call.format("i", 10**9)
                [(sample,)] = con.execute(f"SELECT {small} FROM {numbers(3)}").fetchall()
                print(sorted(as_list(sample)))
        """,
    )
    assert output.splitlines() == ["[0, 1, 2]"] * (4 if engine == "sqlite" else 3)
