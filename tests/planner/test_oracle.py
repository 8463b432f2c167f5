"""Generated statements, against what the engine itself answers."""

import os
from collections import Counter

import pytest
from scipy.stats import binom

import sqlsample
from sqlsample import planner
from sqlsample.planner import _intervals
from tests.fairness import ALPHA, Biased
from tests.planner import shop
from tests.planning import run

STATEMENTS = int(os.environ.get("SQLSAMPLE_STATEMENTS", "60"))

pytestmark = pytest.mark.filterwarnings("ignore:Column-expression-level unary distinct")


def truth(engine, statement):
    if isinstance(statement.stmt, str):
        return run(engine, statement.stmt, statement.parameters)
    with engine.connect() as con:
        return con.execute(statement.stmt).all()


def group(row, statement):
    """The status has a collation that ignores case."""
    return tuple(key.lower() if isinstance(key, str) else key for key in row[: statement.keys])


def compared(engine, statement, rows):
    """Each estimate with its true value, and the groups in the order in which they came."""
    if not statement.has_aggregates:
        found = planner.estimate_rows(engine, statement.stmt, parameters=statement.parameters)
        return [(found, len(rows))], None
    true = {group(row, statement): row[-1] for row in rows}
    found = planner.estimate(engine, statement.stmt, parameters=statement.parameters)
    groups = [group(row, statement) for row in found]
    return [
        (row[-1], true[key]) for key, row in zip(groups, found, strict=True) if key in true
    ], groups


@pytest.mark.parametrize("appended", [0, 60])
@pytest.mark.slow
def test_with_every_row_sampled_an_estimate_is_the_true_result(engine, never_queried, appended):
    shop.build(engine, 200)
    for name in shop.metadata.tables:
        planner.analyze(engine, name)
    if appended:
        shop.add_orders(engine, 200, appended, 200)
    refused = 0
    for statement in shop.statements(appended, engine.name, STATEMENTS):
        rows = truth(engine, statement)
        try:
            pairs, groups = compared(engine, statement, rows)
        except sqlsample.Error as error:
            assert "is not supported" in str(error)
            is_expected = statement.kind.startswith("other") or "HAVING" in str(error)
            assert is_expected, (str(statement.stmt), error)
            refused += 1
            continue
        for found, true in pairs:
            expected = None if true is None else pytest.approx(float(true), rel=1e-6)
            assert found.value == expected, str(statement.stmt)
        if groups is not None:
            true_groups = [group(row, statement) for row in rows]
            if "m DESC" in str(statement.is_ordered):  # rounding may break a tie
                assert [found.value for found, _ in pairs] == [
                    pytest.approx(row[-1]) for row in rows if group(row, statement) in groups
                ]
                assert len(groups) == len(true_groups)
            elif statement.is_ordered:
                assert groups == true_groups, str(statement.stmt)
            else:
                assert Counter(groups) == Counter(true_groups), str(statement.stmt)
    assert refused < STATEMENTS / 3


def coverage(engine, count, samples, size=6000, k=600):
    """For each kind of statement, how often an unflagged interval held, missed, or was flagged."""
    shop.build(engine, size)
    statements = shop.statements(1, engine.name, count)
    truths = [truth(engine, statement) for statement in statements]
    outcomes = Counter()
    for sample in range(samples):
        for name in shop.metadata.tables:
            planner.analyze(engine, name, k)
        for statement, rows in list(zip(statements, truths, strict=True))[sample % 2 :: 2]:
            try:
                pairs, _ = compared(engine, statement, rows)
            except sqlsample.Error:
                continue
            for found, true in pairs:
                if found.exact:
                    assert found.value == (None if true is None else pytest.approx(float(true)))
                elif found.reliable:
                    slack = 1e-9 * abs(found.value)
                    outcomes[statement.kind, found.low - slack <= true <= found.high + slack] += 1
                else:
                    outcomes[statement.kind, None] += 1
    return outcomes


def check(outcomes):
    kinds = {kind for kind, _ in outcomes}
    for word in {word for kind in kinds for word in kind.split()}:
        held, missed = (
            sum(outcomes[kind, outcome] for kind in kinds if word in kind.split())
            for outcome in (True, False)
        )
        if binom.cdf(held, held + missed, 0.94) < ALPHA:
            raise Biased(f"{word}: {held} held and {missed} missed")


@pytest.mark.thorough
def test_unflagged_intervals_hold_on_skewed_data(engine):
    outcomes = coverage(engine, STATEMENTS, 4)
    check(outcomes)
    assert sum(n for (_, outcome), n in outcomes.items() if outcome) > outcomes.total() / 2


@pytest.mark.parametrize("engine", ["sqlite"], indirect=True)
@pytest.mark.thorough
def test_intervals_that_are_too_narrow_are_rejected(engine, monkeypatch):
    quantile = _intervals._normal_quantile
    monkeypatch.setattr(_intervals, "_normal_quantile", lambda p: quantile(p) / 4)
    monkeypatch.setattr(_intervals, "_fewest", _intervals._fewest.__wrapped__)
    with pytest.raises(Biased):
        check(coverage(engine, 60, 4))
