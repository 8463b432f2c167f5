"""A sample is drawn first, and joinedload's tables are joined to it afterwards, as with a LIMIT.
These are the loads for which that alone would not give the statement's own results."""

from typing import Any

from sqlalchemy import Join, exists, literal_column

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._introspect import SelectInfo, leaves
from sqlsample.sqlalchemy._statement import Draw, SampledSelect


def _loads_a_collection(join: Join) -> bool:
    return bool(getattr(internals.loaded_by(join), "uselist", False))


def with_inner_joins_as_a_condition(
    stmt: SampledSelect, info: SelectInfo, *, always: bool = False
) -> SampledSelect:
    """An inner join would drop the drawn objects that have no match, so those are not drawn.
    `always` is for a sample that becomes a subquery, where no load is joined at all."""
    if not any(item.is_entity for item in info.items):
        return stmt
    where = [each for each in info.where if not isinstance(each, Draw)]
    flat = internals.with_parts(info.without_modifiers(info.stmt), where=tuple(where))
    joins = [join for source in flat.get_final_froms() for join in internals.eager_joins(source)]
    inner = [join for join in joins if not join.isouter]
    is_joined_afterwards = always or info.collapses or any(map(_loads_a_collection, joins))
    if not (inner and is_joined_afterwards):
        return stmt
    if any(each.limits for each in info.where if isinstance(each, Draw)):
        if not any(map(_loads_a_collection, inner)):
            return stmt
        what = "joinedload with innerjoin=True of a collection, after a LIMIT,"
        raise info.refuse(what, "leave innerjoin out, or use selectinload")
    tables: list[Any] = [join.right for join in inner]
    has_match = exists(literal_column("1")).select_from(*tables)
    has_match = has_match.where(*(join.onclause for join in inner if join.onclause is not None))
    criteria = internals.parts_of(stmt).where
    own = [*tables, *(leaf for table in tables for leaf in leaves(table))]
    return internals.with_parts(stmt, where=(has_match.correlate_except(*own), *criteria))


def needs_the_joins_first(info: SelectInfo) -> bool:
    """Whether a joined load computes something, which may use the parent's columns. The ORM does
    not adapt those when it puts the parent in a subquery."""
    return info.is_one_entity and not (info.limited or info.collapses) and info.computes_on_a_path
