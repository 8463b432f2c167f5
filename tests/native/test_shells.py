"""The extension in each engine's shell, held to what it does in this Python on this machine."""

import json
import re
from itertools import product

import pytest

from sqlsample.engines.duckdb import self_check
from tests.fairness import assert_fair, assert_follows, assert_uniform, successive_draws
from tests.native.test_loadable import DECLARED, DOCUMENTED


@pytest.fixture(params=["duckdb", "sqlite"])
def kind(request):
    return request.param


@pytest.fixture
def shell(machine, kind):
    return getattr(machine, kind)()


@pytest.fixture
def in_python(request, kind):
    return request.getfixturevalue({"duckdb": "duck", "sqlite": "lite"}[kind])


def numbers(count):
    """A table of `value` from 0, in the words of both shells."""
    return f"""(WITH RECURSIVE r(value) AS
        (SELECT 0 UNION ALL SELECT value + 1 FROM r WHERE value < {count - 1})
        SELECT value FROM r)"""


def as_list(sample):
    return json.loads(sample) if isinstance(sample, str) else sample


def trials(shell, call, size):
    """3,000 samples of the numbers x below `size`."""
    trial = f"SELECT 60 * a.value + b.value AS trial FROM {numbers(50)} a, {numbers(60)} b"
    query = f"""SELECT {call} FROM ({trial}), (SELECT value AS x FROM {numbers(size)})
        GROUP BY trial"""
    return [tuple(as_list(sample)) for (sample,) in shell.rows(query)]


@pytest.mark.parametrize("call", ["RESERVOIR(x, 2)", "RESERVOIR_BY(x, x, 2, trial)"])
def test_every_ordered_sample_is_as_likely(shell, call):
    assert_fair(trials(shell, call, 5), range(5), 2)


@pytest.mark.parametrize("k", [1, 20])
@pytest.mark.slow
def test_late_rows_are_as_likely(shell, k):
    """Beyond row 16 k, rows are jumped over with the platform's logarithms."""
    samples = trials(shell, f"RESERVOIR(x, {k})", 500)
    assert_uniform([sample[0] // 10 for sample in samples], range(50))


def test_weighted_draws_follow_the_weights(shell):
    law = successive_draws({x: x + 1 for x in range(4)}, 2)
    assert_follows(trials(shell, "RESERVOIR_WEIGHTED(x, x + 1, 2)", 4), law)


def test_choices_are_independent(shell):
    assert_uniform(trials(shell, "RESERVOIR_CHOICES(x, 3)", 3), product(range(3), repeat=3))


def test_each_process_draws_afresh(shell):
    query = f"SELECT RESERVOIR(value, 20) FROM {numbers(100)}"
    assert shell.rows(query) != shell.rows(query)


def test_the_check_values(shell):
    query = f"SELECT RESERVOIR_BY(value, value, 3, 7), RANDOM_BY(123, 7) FROM {numbers(1000)}"
    [(sample, number)] = shell.rows(query)
    assert (as_list(sample), number) == ([717, 173, 677], 0.20174733337265727)


@pytest.mark.parametrize(
    "call",
    [
        "RESERVOIR_BY(CAST(value AS INTEGER), 'thirty-two bytes and more, key' || value, 20, -3)",
        "RESERVOIR_BY(CAST(value AS DOUBLE) / 7e30, CAST(value AS BIGINT) * -9007199254740, 20)",
        "RESERVOIR_BY(CAST(value AS BIGINT) * 5000000000, value, 20, 9223372036854775807)",
    ],
)
def test_a_keyed_sample_is_the_same_as_in_python(shell, in_python, call):
    query = f"SELECT {call} FROM {numbers(1000)}"
    [(theirs,)], [(ours,)] = shell.rows(query), in_python.rows(query)
    assert as_list(theirs) == as_list(ours)


@pytest.mark.parametrize(
    "call",
    [
        "RESERVOIR(1, 2.5)",
        "RESERVOIR(1, 5000000000)",
        "RESERVOIR_BY(1, 1.5, 1)",
        "RESERVOIR_WEIGHTED(1, -1e300, 1)",
    ],
)
def test_the_errors_are_the_same_as_in_python(shell, in_python, call):
    done = shell.run(f"SELECT {call}")
    assert done.returncode == 1
    message = re.search("RESERVOIR.*", in_python.error(f"SELECT {call}"))[0]
    assert message in done.stderr


@pytest.mark.parametrize("check", self_check._CHECKS)
def test_every_aggregate_type_group_and_window_of_duckdb(machine, check):
    assert machine.duckdb().rows(self_check._CHECKS[check]) == [(True,)]


def test_duckdb_draws_structs_fairly(machine):
    query = "SELECT RESERVOIR({x: x}, 2) FROM range(3000) a(trial), range(5) b(x) GROUP BY trial"
    samples = [[item["x"] for item in sample] for (sample,) in machine.duckdb().rows(query)]
    assert_fair(samples, range(5), 2)


def test_duckdbs_128_bit_arguments(machine):
    """Their arithmetic is in the compiler's own routines, whose calling convention varies."""
    query = """SELECT len(RESERVOIR(i, 3::DECIMAL(38, 20))) = 3
        AND RESERVOIR_WEIGHTED(i, (i = 7)::HUGEINT << 100, 3) = [7]
        AND RESERVOIR_BY(i, (i - 9)::HUGEINT, 3) = RESERVOIR_BY(i, i - 9, 3) FROM range(99) r(i)"""
    assert machine.duckdb().rows(query) == [(True,)]
    assert "got 2.25;" in machine.duckdb().run("SELECT RESERVOIR(1, 2.25::DECIMAL(38, 20))").stderr


def test_duckdb_describes_each_function(machine):
    assert set(machine.duckdb().rows(DOCUMENTED)) == DECLARED
