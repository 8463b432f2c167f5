"""shuffle(): an order that a seed fixes."""

from typing import Any

from django.db import connections
from django.db.models import CharField, Expression, Func, TextField
from django.db.models.expressions import Col, ColPairs

from sqlsample.core.errors import UnsupportedError
from sqlsample.django import _querysets, _ranks
from sqlsample.django._ranks import Sql


class _Key(Func):
    """The rank of some columns, or with no seed their text, which settles ties."""

    output_field = TextField()

    def __init__(self, columns: list[Any], seed: int | None, *, of_groups: bool) -> None:
        super().__init__(*columns)
        self.seed, self.of_groups = seed, of_groups

    def get_group_by_cols(self) -> list[Any]:
        return []

    def as_sql(self, compiler: Any, connection: Any, **_: Any) -> Sql:
        _querysets.check_vendor("shuffle", connection, *_querysets.VENDORS)
        columns = [(each, compiler.compile(each)) for each in self.source_expressions]
        sql, values = _ranks.key(connection, columns)
        if self.seed is not None:
            sql, values = _ranks.rank(connection, (sql, values), self.seed)
        elif connection.vendor == "postgresql":  # as text, and not under the column's own name
            sql = f"COALESCE(CAST({sql} AS TEXT), '')"
        # A group's rows may differ as text, as 'a' and 'A' do under some collations.
        return f"MIN({sql})" if self.of_groups else sql, values


class _Shuffled(Expression):
    """It chooses its columns only when the query runs, so that values() may follow shuffle()."""

    def __init__(self, seed: int, *, settles_ties: bool) -> None:
        super().__init__(TextField())
        self.seed, self.settles_ties = seed, settles_ties

    def resolve_expression(self, query: Any = None, *_: Any, **__: Any) -> Any:
        columns = _identity(query)
        if query.default_cols and not self.settles_ties:  # an object's rows stay together
            columns = _querysets.primary_key(query)
        has_groups = query.group_by is not None and not query.distinct
        return _Key(columns, None if self.settles_ties else self.seed, of_groups=has_groups)


def _identity(query: Any) -> list[Any]:
    """What tells the rows apart."""
    own = _querysets.primary_key(query)
    if query.distinct:
        return [*(own if query.default_cols else ()), *_querysets.selected(query)]
    if query.group_by is not None:
        groups = _querysets.grouped_by(query)
        if not set(own) <= set(groups):
            return groups or own
        return [*own, *(each for each in groups if getattr(each, "alias", "") != own[0].alias)]
    joined = (
        field.get_col(join.table_alias)
        for join in _querysets.joins_to_many(query)
        for field in join.join_field.related_model._meta.pk_fields
    )
    return [*own, *joined]


def _may_be_collated(queryset: Any) -> bool:
    """Whether values that differ as text may be equal."""
    parts = (part for each in _querysets.selected(queryset.query) for part in each.flatten())
    fields = [part.target for part in parts if isinstance(part, Col)]
    if connections[queryset.db].vendor == "mysql":
        return any(isinstance(field, CharField | TextField) for field in fields)
    return any(getattr(field, "db_collation", None) for field in fields)


def shuffle(queryset: Any, seed: int | str) -> Any:
    """Order a queryset at random, in the same way for the same seed, so that it can be paged.

    Objects keep their order among themselves as others come and go.

    Args:
        queryset: A QuerySet or a manager, on SQLite, PostgreSQL, MySQL or MariaDB.
        seed: A whole number, or text such as a session's key.

    Returns:
        A QuerySet with that order in place of its own.

    Raises:
        ArgumentError: The seed is of another kind.
        UnsupportedError: The queryset is sliced, is a union, or has `distinct` with fields.

    Example:
        >>> from django.contrib.auth.models import Permission
        >>> from django.core.paginator import Paginator
        >>> from sqlsample.django import shuffle
        >>> pages = Paginator(shuffle(Permission.objects.all(), "a session key"), 5)
        >>> len({each.pk for page in pages for each in page}) == Permission.objects.count()
        True
    """
    queryset, number = _querysets.copy_of("shuffle", queryset), _ranks.check_seed("shuffle", seed)
    query = queryset.query
    if _querysets.picks_among_rows(query):
        raise UnsupportedError(
            "shuffle: a slice, a union or distinct() with fields cannot be ordered anew; "
            "shuffle Model.objects.filter(pk__in=...) of it, or use draw"
        )
    has_pairs = any(isinstance(each, ColPairs) for each in query.select)
    has_groups = not query.default_cols and (query.distinct or query.group_by)
    if has_groups and (query.extra_select or has_pairs):
        raise UnsupportedError(
            "shuffle: groups of extra(select=) or of a composite pk are not supported; "
            "use annotate, or name the key's fields"
        )
    is_plain = not (_querysets.has_windows(query) or _querysets.has_unknown_sql(query))
    is_distinct = query.distinct and not query.default_cols and query.group_by is None
    if is_distinct and is_plain and _may_be_collated(queryset):
        # A rank among the columns of a DISTINCT could tell apart what their collation does not.
        query.distinct = False
        query.set_group_by()
    query.standard_ordering = True
    return queryset.order_by(*(_Shuffled(number, settles_ties=each) for each in (False, True)))
