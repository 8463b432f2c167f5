"""A pytest plugin: before one of SQLAlchemy's tests runs a select, it is compared with samples."""

import json
import os
import warnings
from collections import Counter
from contextlib import suppress

import pytest

MOST_IN_A_TEST = 4
_compared = set()


@pytest.fixture(autouse=True)
def _compare_each_select(request):
    # Only now, since SQLAlchemy's own plugin has to be the first to import it.
    from sqlalchemy import Engine, Select, event

    from tests.sqlalchemy.upstream import comparison

    test, counts = request.node.nodeid, Counter()

    def before_execute(connection, stmt, many, parameters, options):
        if comparison.is_ours(connection) or not isinstance(stmt, Select) or many:
            return
        if counts["compared"] >= MOST_IN_A_TEST or comparison.is_a_loaders(options):
            return
        with warnings.catch_warnings(), open(os.environ["SQLSAMPLE_OUTCOMES"], "a") as log:
            warnings.simplefilter("ignore")
            sql = None
            with suppress(Exception):  # some tests make a select that cannot be compiled
                sql = " ".join(str(stmt.compile(dialect=connection.dialect)).split())
            if sql is None or (request.path, sql) in _compared:
                return
            _compared.add((request.path, sql))
            counts["compared"] += 1
            for outcome in comparison.compare(connection, stmt, parameters, options):
                print(json.dumps({"test": test, **outcome, "sql": sql[:1500]}), file=log)

    event.listen(Engine, "before_execute", before_execute)
    yield
    event.remove(Engine, "before_execute", before_execute)
