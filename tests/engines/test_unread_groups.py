"""DuckDB never destroys the states of groups that a query does not read. They are freed anyway."""

import ctypes
import gc
import os

import pytest

from tests.databases import needs_aggregates

pytestmark = needs_aggregates

GROUPS = "SELECT g, {} AS drawn FROM t GROUP BY g"
CALLS = [
    "RESERVOIR(s, 3)",
    "RESERVOIR(s[:900], 30)",
    "RESERVOIR_ONE(s::VARIANT)",
    "RESERVOIR_BY({s: s}, g, 3)",
]


class Usage(ctypes.Structure):
    _fields_ = [(f"field{i}", ctypes.c_size_t) for i in range(10)]


def megabytes_in_use():
    """Under AddressSanitizer it is always 0, and LeakSanitizer does the watching."""
    libc = ctypes.CDLL(None) if os.name == "posix" else None
    if not hasattr(libc, "mallinfo2"):
        pytest.skip("needs glibc 2.33")
    gc.collect()
    libc.mallinfo2.restype = Usage
    usage = libc.mallinfo2()
    return (usage.field4 + usage.field7) / 2**20  # mapped, and allocated


def growth(run):
    """Each run leaves over 3 MB of samples unread."""
    run()
    before = megabytes_in_use()
    for _ in range(4):
        run()
    return megabytes_in_use() - before


@pytest.fixture
def t(duck):
    duck.rows("CREATE TABLE t AS SELECT i::TEXT AS g, repeat('x', 1100) AS s FROM range(6500) r(i)")
    return duck


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.slow
def test_under_a_limit(t, call):
    assert growth(lambda: t.rows(f"{GROUPS.format(call)} LIMIT 10")) < 4


def test_a_prepared_statement_that_is_run_again(t):
    t.rows(f"PREPARE p AS {GROUPS.format(CALLS[0])} LIMIT 10")
    assert growth(lambda: t.rows("EXECUTE p")) < 4


def test_a_result_that_is_left_unfetched(t):
    def run():
        with t.con.cursor() as cursor:
            cursor.execute("SET streaming_buffer_size = '1kB'")
            cursor.execute(GROUPS.format(CALLS[0])).fetchone()

    assert growth(run) < 4


def test_the_measure_sees_what_is_kept(t):
    """DuckDB keeps the plan of a statement that reads no table, and so its samples."""
    rows = "(SELECT i::TEXT AS g, repeat('x', 1100) AS s FROM range(6500) r(i))"
    before = megabytes_in_use()
    t.rows(f"PREPARE p AS {GROUPS.format(CALLS[0]).replace(' t ', f' {rows} ')} LIMIT 10")
    assert growth(lambda: t.rows("EXECUTE p")) > 4 or "asan" in os.environ.get("LD_PRELOAD", "")
    t.rows("DEALLOCATE p")
    assert megabytes_in_use() - before < 4
