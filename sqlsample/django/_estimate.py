"""estimate_count(): the planner, on Django's own connection."""

from datetime import timedelta
from typing import Any

from django.core.exceptions import EmptyResultSet
from django.db import connections

from sqlsample import planner
from sqlsample.core.errors import UnsupportedError
from sqlsample.django import _querysets
from sqlsample.planner import Estimate


def estimate_count(queryset: Any, *, within: float | None = None) -> Estimate:
    """Estimate a queryset's `count()`, with a 95% confidence interval and nothing to set up.

    Args:
        queryset: A QuerySet or a manager, on SQLite or PostgreSQL.
        within: A relative error such as 0.05. If a sample cannot promise that, it is counted.

    Returns:
        A `sqlsample.planner.Estimate`. It is exact where counting is about as quick.

    Raises:
        ArgumentError: `within` is negative.
        UnsupportedError: It is no queryset, or is on another database.

    Example:
        >>> from django.contrib.auth.models import Permission
        >>> from sqlsample.django import estimate_count
        >>> print(estimate_count(Permission.objects.filter(codename="add_user")))
        1 (exact)
    """
    queryset = _querysets.copy_of("estimate_count", queryset)
    query, connection = queryset.query, connections[queryset.db]
    _querysets.check_vendor("estimate_count", connection, "sqlite", "postgresql")
    if getattr(query, "orderby_issubset_groupby", True):  # as count() does; Django 5.2 lacks it
        query.clear_ordering(force=False)
    query.select_related = query.select_for_update = False
    try:
        sql, values = query.get_compiler(connection=connection).as_sql(with_col_aliases=True)
    except EmptyResultSet:
        return Estimate(0, 0, 0, 0.95, True, True, 0, timedelta(0))
    if connection.vendor == "sqlite":
        sql %= ("?",) * len(values)
    connection.ensure_connection()
    try:
        return planner.estimate_rows(connection.connection, sql, parameters=values, within=within)
    except UnsupportedError:  # by a stored sample
        return planner.estimate_rows(connection.connection, sql, parameters=values, within=0)
