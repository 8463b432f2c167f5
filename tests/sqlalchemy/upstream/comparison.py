"""With k >= n a sample is the statement's own result, and otherwise it is k of that."""

import math
import re
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Row, StaticPool, create_engine, inspect
from sqlalchemy.orm import InstanceState, Session

import sqlsample
from sqlsample.sqlalchemy import draw, internals, sample

ALL = 5000
_twins = {}


class _Borrowed:
    """A driver's connection, whose transaction is someone else's to end."""

    def __init__(self, driver):
        vars(self)["driver"] = driver

    def __getattr__(self, name):
        is_ending = name in ("commit", "rollback", "close")
        return (lambda: None) if is_ending else getattr(self.driver, name)


def _twin_of(connection):
    """An Engine for the same session of the database, which the test's own listeners do not see."""
    driver = connection.connection.dbapi_connection
    if driver not in _twins:
        if connection.dialect.name == "sqlite":
            sqlsample.register(driver)
        options = {"use_native_hstore": False} if connection.dialect.name == "postgresql" else {}
        _twins[driver] = create_engine(
            connection.engine.url,
            creator=lambda: _Borrowed(driver),
            poolclass=StaticPool,
            **options,
        )
    return _twins[driver]


def is_ours(connection):
    return isinstance(connection.connection.dbapi_connection, _Borrowed)


def is_a_loaders(options):
    """Whether the ORM has made the statement itself, to load a relationship or an attribute."""
    load = options.get("_sa_orm_load_options")
    is_lazy = load and (load._lazy_loaded_from is not None or load._refresh_state is not None)
    is_subqueryload = any(isinstance(key, tuple) and key[0] == "orig_query" for key in options)
    return bool(is_lazy or is_subqueryload or "sa_top_level_orm_context" in options)


def _described(value, depth):
    """Comparable between sessions: an object is its key, and to some depth what it has loaded."""
    if isinstance(value, Row | tuple):
        return tuple(_described(each, depth) for each in value)
    if isinstance(value, list | set):
        return sorted(repr(_described(each, depth)) for each in value)
    if isinstance(value, dict):
        return sorted((repr(key), repr(_described(each, depth))) for key, each in value.items())
    if isinstance(state := inspect(value, raiseerr=False), InstanceState):
        # What a related object has loaded in turn depends on the order of the results.
        mapped = state.mapper.attrs if depth > 1 else state.mapper.column_attrs if depth else ()
        loaded = {name: each for name, each in state.dict.items() if name in mapped}
        return type(value).__name__, state.identity, _described(loaded, depth - 1)
    return re.sub(r"0x\w+", "", repr(value))


class Results(NamedTuple):
    names: list | None
    whole: list
    identities: list

    @classmethod
    def of(cls, rows, names=None):
        rows = [row if isinstance(row, Row) else (row,) for row in rows]
        return cls(names, *([repr(_described(row, depth)) for row in rows] for depth in (2, 0)))


def compare(connection, stmt, parameters, options):
    """An outcome for each way to sample, or none if the statement itself fails."""
    uses_orm = stmt._propagate_attrs.get("compile_state_plugin") == "orm"
    twin = _twin_of(connection)
    translating = {"schema_translate_map": options.get("schema_translate_map")}
    needs_a_savepoint = connection.dialect.name == "postgresql"

    @contextmanager
    def executor():
        with twin.connect().execution_options(**translating) as con, Session(con) as session:
            if needs_a_savepoint:
                con.exec_driver_sql("SAVEPOINT comparison")
            try:
                yield session if uses_orm else con
            finally:
                if needs_a_savepoint:
                    con.connection.cursor().execute("ROLLBACK TO SAVEPOINT comparison")

    def executed(select, *, objects_once=False):
        with executor() as each:
            result = each.execute(select, parameters)
            names = [re.sub(r"%\(\d+", "", name) for name in result.keys()]  # noqa: SIM118
            rows = (result.unique() if internals.must_be_unique(result) else result).all()
            if objects_once and all(
                len(r) == 1 and hasattr(r[0], "_sa_instance_state") for r in rows
            ):
                rows = list({id(row[0]): row for row in rows}.values())
            return Results.of(rows, names)

    def drawn(k):
        with executor() as each:
            return Results.of(draw(each, stmt, k))

    try:
        own = executed(stmt, objects_once=True)
    except Exception:
        return
    ways = {
        "all": (ALL, lambda: executed(sample(stmt, ALL))),
        "one": (1, lambda: executed(sample(stmt, 1))),
        "seeded": (ALL, lambda: executed(sample(stmt, ALL, seed=1))),
        "half": (
            math.floor(len(own.whole) / 2 + 0.5),
            lambda: executed(sample(stmt, fraction=0.5)),
        ),
    }
    if not parameters:
        ways |= {"draw all": (ALL, lambda: drawn(ALL)), "draw one": (1, lambda: drawn(1))}
    for way, (k, run) in ways.items():
        try:
            yield {"way": way, **_judged(run(), own, k)}
        except sqlsample.Error as error:
            yield {"way": way, "outcome": "refused", "detail": str(error)}
        except Exception as error:
            yield {"way": way, "outcome": "crash", "detail": repr(error)[:600]}


def _judged(got, own, k):
    """What an object has loaded can depend on the other results, so only a whole one must match."""
    ours, theirs = (r.whole if k >= len(own.whole) else r.identities for r in (got, own))
    is_a_part = len(ours) == min(k, len(theirs)) and not Counter(ours) - Counter(theirs)
    if is_a_part and (got.names is None or not own.names or got.names == own.names):
        return {"outcome": "equal"}
    detail = f"{got.names} {sorted(ours)}"[:700], f"{own.names} {sorted(theirs)}"[:700]
    return {"outcome": "wrong", "detail": "\n  not ".join(detail)}
