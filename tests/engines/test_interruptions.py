"""An exception anywhere in the Python backend's callbacks gives an error or the whole result.

A profile function raises it, so it lands at chosen moments, which include a callback's entry,
before any `try`. That is where Ctrl-C most often lands.
"""

from tests.databases import needs_aggregates, python_only, run_python

pytestmark = [needs_aggregates, python_only]

SWEEP = """
import itertools, sys
import duckdb, sqlsample
from sqlsample.engines.duckdb.python_backend import callbacks

sys.unraisablehook = lambda _: None
con = duckdb.connect(config={"threads": 1})

def is_an_entry(frame, event):
    # Of a callback, or of the work that it does.
    return event == "call" and callbacks.__file__ in (
        frame.f_code.co_filename, frame.f_back.f_code.co_filename
    )

def sweep(run):
    whole, failures = run(), 0
    for moment in itertools.count():
        moments, raised = itertools.count(), []

        def interrupt(frame, event, _):
            if is_an_entry(frame, event) and next(moments) == moment:
                raised.append(frame.f_code.co_name)
                raise KeyboardInterrupt

        sys.setprofile(interrupt)
        try:
            assert run() == whole, raised
        except EXPECTED:
            assert raised
            failures += 1
        finally:
            sys.setprofile(None)
        if not raised:
            return failures
"""

#: With k >= n, none of these depends on chance.
QUERIES = [
    "SELECT list_sort(RESERVOIR(i, 9)), max(RANDOM_BY(i)) FROM range(3) r(i)",
    "SELECT list_sort(RESERVOIR(i, 9)) FROM range(6) r(i) GROUP BY i % 2 ORDER BY ALL",
    "SELECT list_sort(RESERVOIR(DISTINCT i, 9)) FROM range(6) r(i) GROUP BY i / 3 < 1 ORDER BY ALL",
    "SELECT list_sort(RESERVOIR(i, 9) OVER (ORDER BY i ROWS 1 PRECEDING)) FROM range(3) r(i)",
    "SELECT list_sort(RESERVOIR(i, 9) OVER (PARTITION BY i % 2)) FROM range(3) r(i) ORDER BY i",
    "SELECT list_sort(list_aggregate([i, 7], 'reservoir', 9)) FROM range(2) r(i)",
]


def test_in_a_query():
    code = """
EXPECTED = duckdb.InterruptException
for query in sys.argv[1:]:
    print(sweep(lambda: con.execute(query).fetchall()) > 5)
"""
    assert run_python(SWEEP + code, *QUERIES).split() == ["True"] * len(QUERIES)


def test_while_a_database_opens():
    code = """
EXPECTED = duckdb.Error

def run():
    with duckdb.connect(config={"threads": 1}) as opened:
        sys.setprofile(None)
        return opened.execute("SELECT RESERVOIR(1, 1), RANDOM_BY(1)").fetchall()

print(sweep(run) > 1)
"""
    assert run_python(SWEEP + code) == "True"


def test_while_a_window_makes_its_states():
    """If DuckDB hears of it, it destroys states at addresses that earlier queries left behind."""
    code = """
        import sys, duckdb, sqlsample

        def interrupt(frame, *_):
            if frame.f_code.co_name == "_init":
                raise KeyboardInterrupt

        con = duckdb.connect(config={"threads": 1})
        query = "SELECT RESERVOIR(i, 3) OVER (ORDER BY i ROWS 30 PRECEDING) FROM range({}) r(i)"
        for rows in range(40, 440, 80):
            con.execute(query.format(rows)).fetchall()
            sys.setprofile(interrupt)
            try:
                con.execute(query.format(2 * rows)).fetchall()
            except duckdb.InterruptException:
                print("stopped")
            sys.setprofile(None)
    """
    assert run_python(code).split() == ["stopped"] * 5
