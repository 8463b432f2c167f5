"""What can be told of a queryset. Django's Query is not public, so most of its use is here."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Func, Manager, QuerySet
from django.db.models.expressions import RawSQL, Ref
from django.db.models.query import ModelIterable

from sqlsample.core.errors import UnsupportedError

VENDORS = ("sqlite", "postgresql", "mysql")


def copy_of(function: str, given: Any) -> Any:
    if isinstance(given, QuerySet | Manager):
        return given.all()
    raise UnsupportedError(
        f"{function}: expected a QuerySet or a manager, such as Book.objects.all(), "
        f"got {getattr(given, '__name__', type(given).__name__)}"
    )


def check_vendor(function: str, connection: Any, *vendors: str) -> None:
    if connection.vendor not in vendors:
        raise UnsupportedError(f"{function}: {connection.display_name} is not supported")


def yields_objects(queryset: Any) -> bool:
    return issubclass(queryset._iterable_class, ModelIterable)


def primary_key(query: Any) -> list[Any]:
    alias = query.get_initial_alias()
    return [field.get_col(alias) for field in query.get_meta().pk_fields]


def joins_to_many(query: Any) -> list[Any]:
    """The joins that may give an object several rows."""
    joins = (join for alias, join in query.alias_map.items() if query.alias_refcount[alias])
    fields = ((join, getattr(join, "join_field", None)) for join in joins)
    return [join for join, f in fields if f is not None and not (f.many_to_one or f.one_to_one)]


def selected(query: Any) -> list[Any]:
    """The expressions of values(), or an object's annotations."""
    return [*query.select, *query.annotation_select.values()]


def grouped_by(query: Any) -> list[Any]:
    """For a query that has a GROUP BY. Django adds to it what is selected."""
    listed = primary_key(query) if query.group_by is True else query.group_by
    found = [*listed, *(each for column in selected(query) for each in column.get_group_by_cols())]
    return list(dict.fromkeys(each.source if isinstance(each, Ref) else each for each in found))


def _parts(query: Any) -> Iterator[Any]:
    for annotation in query.annotations.values():
        yield from annotation.flatten()


def has_unknown_sql(query: Any) -> bool:
    """Which might aggregate, look at other rows, or make several of one."""

    def is_known(part: Any) -> bool:
        is_djangos = type(part).__module__.startswith("django.")
        return is_djangos and type(part) not in (Func, RawSQL)

    return bool(query.extra or query.extra_tables) or not all(map(is_known, _parts(query)))


def has_windows(query: Any) -> bool:
    return any(each.contains_over_clause for each in (query.where, *query.annotations.values()))


def picks_among_rows(query: Any) -> bool:
    """Whether it has a slice, a union or a DISTINCT ON, after which it cannot be ordered anew."""
    return bool(query.is_sliced or query.combinator or query.distinct_fields)


def order_matters(queryset: Any) -> bool:
    """Django adds what is ordered by to DISTINCT and GROUP BY, and joins other tables for it."""
    query = queryset.query
    if picks_among_rows(query) or (query.group_by is not None and query.order_by):
        return True
    default = query.get_meta().ordering if query.default_ordering else ()
    ordering = query.extra_order_by or query.order_by or default
    may_join = not all(type(each) is str and "__" not in each for each in ordering)
    if yields_objects(queryset):
        return may_join and (has_windows(query) or has_unknown_sql(query))
    return may_join or bool(query.distinct and ordering)
