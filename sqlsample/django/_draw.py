"""draw(): k random results of a queryset, without a scan where that is safe."""

from typing import Any

from django.db import connections
from django.db.models.expressions import ColPairs

from sqlsample.core import probing, request
from sqlsample.core.errors import UnsupportedError
from sqlsample.db import RowLocator, mysql, postgresql
from sqlsample.db.sqlite import SQLite
from sqlsample.django import _querysets, _ranks
from sqlsample.django._ranks import Sql
from sqlsample.django._shuffle import shuffle
from sqlsample.django._subquery import Subquery, fetch, listed

#: So many keys can be parameters of one statement, on any database.
_MOST_KEYS = 900


def draw(queryset: Any, k: int, *, seed: int | str | None = None) -> list[Any]:
    """Fetch k random results of a queryset, in place of `order_by("?")[:k]`.

    Each object has the same chance, however many rows a join gives it. Where it can, it tries
    random positions and does not scan.

    Args:
        queryset: A QuerySet or a manager, on SQLite, PostgreSQL, MySQL or MariaDB.
        k: How many results.
        seed: A whole number or text, to get the same results every time. It takes a scan.

    Returns:
        A list of min(k, n) of what the queryset yields, in random order.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000, or the seed is mistaken.
        UnsupportedError: It is no queryset, or it has `select_for_update`.

    Example:
        >>> from django.contrib.auth.models import Permission
        >>> from sqlsample.django import draw
        >>> adding = Permission.objects.filter(codename__startswith="add_")
        >>> [each.codename[:3] for each in draw(adding, 2)]
        ['add', 'add']
    """
    queryset, k = _querysets.copy_of("draw", queryset), request.checked("draw", k=k).k or 0
    number = None if seed is None else _ranks.check_seed("draw", seed)
    if queryset.query.select_for_update:
        raise UnsupportedError(
            "draw: select_for_update is not supported, since it would lock every row; "
            "draw first, and then lock those objects"
        )
    queryset = queryset.using(queryset.db)  # a router may name another replica each time
    _querysets.check_vendor("draw", connections[queryset.db], *_querysets.VENDORS)
    if k == 0 or queryset.query.is_empty():
        return []
    if not _querysets.order_matters(queryset):
        queryset = queryset.order_by()
    if number is None and (probed := _by_probing(queryset, k)) is not None:
        return probed
    return _by_scanning(queryset, k, number)


def _by_scanning(queryset: Any, k: int, seed: int | None) -> list[Any]:
    query, is_of_objects = queryset.query, _querysets.yields_objects(queryset)
    is_known = not (_querysets.has_unknown_sql(query) or _querysets.order_matters(queryset))
    if not is_of_objects and seed is not None and is_known:
        return list(shuffle(queryset, seed)[:k])
    if not is_of_objects:
        return fetch(queryset, lambda rows: _of_rows(rows, k, seed))
    if is_known and not _querysets.joins_to_many(query):
        return fetch(queryset, lambda rows: _of_single_objects(rows, k, seed))
    if is_known and (drawn := _by_keys(queryset, k, seed)) is not None:
        return drawn
    return fetch(queryset, lambda rows: _of_objects(rows, k, seed))


def _numbered(rows: Subquery, same: str) -> str:
    number = f"row_number() OVER (PARTITION BY {same}) AS sqlsample_copy"
    return f"(SELECT {listed(rows.columns)}, {number} FROM {rows.sql}) AS sqlsample_rows"


def _first(rows: Subquery, source: str, order: str, k: int) -> Sql:
    return (
        f"SELECT {listed(rows.columns)} FROM {source} ORDER BY {order} LIMIT {k}",
        rows.parameters,
    )


def _of_rows(rows: Subquery, k: int, seed: int | None) -> Sql:
    if seed is None:
        return (
            f"SELECT * FROM {rows.sql} ORDER BY {rows.order('', None)} LIMIT {k}",
            rows.parameters,
        )
    if any(isinstance(expression, ColPairs) for expression, _ in rows.columns):
        raise UnsupportedError("draw: here a seed needs a composite key's fields, in place of pk")
    key = rows.ranked([*rows.columns, (None, "sqlsample_copy")])
    return _first(rows, _numbered(rows, rows.ranked(rows.columns)), rows.order(key, seed), k)


def _of_objects(rows: Subquery, k: int, seed: int | None) -> Sql:
    """The plain way, which keeps one row of each."""
    source = f"{_numbered(rows, listed(rows.key))} WHERE sqlsample_copy = 1"
    return _first(rows, source, rows.order(rows.ranked(rows.key), seed), k)


def _of_single_objects(rows: Subquery, k: int, seed: int | None) -> Sql:
    return _first(rows, rows.sql, rows.order(rows.ranked(rows.key), seed), k)


def _by_keys(queryset: Any, k: int, seed: int | None) -> list[Any] | None:
    """Draws distinct keys, and fetches those objects. None if one has gone meanwhile."""
    query = queryset.query
    if k > _MOST_KEYS or _querysets.has_windows(query) or query.get_meta().is_composite_pk:
        return None
    keys = queryset.prefetch_related(None).values_list("pk", flat=True)
    keys.query.distinct = False

    def of_distinct(rows: Subquery) -> Sql:
        source = f"(SELECT DISTINCT {listed(rows.columns[:1])} FROM {rows.sql}) AS sqlsample_keys"
        order = rows.order(rows.ranked(rows.columns[:1]), seed)
        return f"SELECT * FROM {source} ORDER BY {order} LIMIT {k}", rows.parameters

    chosen = fetch(keys, of_distinct)
    if not chosen:
        return []
    narrowed = queryset.filter(pk__in=chosen)
    by_key = {each.pk: each for each in fetch(narrowed, lambda rows: _of_objects(rows, k, None))}
    return [by_key[key] for key in chosen] if by_key.keys() == set(chosen) else None


def _by_probing(queryset: Any, k: int) -> list[Any] | None:
    """A condition on the position has to leave each result as it was, or else leave it out."""
    query, connection = queryset.query, connections[queryset.db]
    if k > probing.MOST_AT_ONCE or _querysets.order_matters(queryset):
        return None
    if _querysets.has_windows(query) or _querysets.has_unknown_sql(query):
        return None
    is_a_row_each = not (query.distinct or query.group_by or _querysets.joins_to_many(query))
    if not (is_a_row_each or _querysets.yields_objects(queryset)):
        return None
    table = query.get_meta().db_table
    if not (locator := _locate(connection, table)):
        return None
    column = f"{connection.ops.quote_name(table)}.{connection.ops.quote_name(locator.column)}"

    def attempt(tried: list[int]) -> list[Any]:
        condition = f"{column} IN ({','.join(map(str, tried))})"
        if locator.slots_in_a_block:
            condition = f"{column} = ANY ('{locator.as_tids(tried)}') AND "
            condition += locator.has_room(locator.oid, locator.blocks)
        return _by_scanning(queryset.extra(where=[condition]), k, None)

    return probing.probe_at_once(locator.possible, k, attempt, locator.rows)


def _locate(connection: Any, table: str) -> RowLocator | None:
    def run(sql: str) -> list[Any]:
        with connection.cursor() as cursor:
            cursor.execute(sql)
            return list(cursor.fetchall())

    if connection.vendor != "sqlite":
        locate = postgresql.row_locator if connection.vendor == "postgresql" else mysql.row_locator
        return locate(run, connection.ops.quote_name(table))
    connection.ensure_connection()
    db = SQLite("draw", connection.connection)
    found = db.locate(table)
    return db.row_locator(found) if found and not db.is_virtual(found) else None
