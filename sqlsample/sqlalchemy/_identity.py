"""What tells a select's rows apart, and so what a seed ranks. Seeded samples depend on the columns
and on their order, so neither may change for a statement that has them now."""

from typing import Any, cast

from sqlalchemy import (
    AliasedReturnsRows,
    BigInteger,
    ColumnClause,
    CompoundSelect,
    FromClause,
    Select,
    literal_column,
    select,
)
from sqlalchemy.exc import InvalidRequestError

from sqlsample.sqlalchemy._introspect import SelectInfo, is_table, leaves, unlabelled
from sqlsample.sqlalchemy._statement import Expression, to_draw_from
from sqlsample.sqlalchemy._volatility import may_return_a_set
from sqlsample.sqlalchemy.internals import unannotated

_ONLY_ROW: Expression = literal_column("0", BigInteger)


def identity_of(info: SelectInfo, *, shortest: bool = False) -> list[Expression] | None:
    """Columns in which any two result rows differ. With `shortest`, less the keys of the tables
    that a join gives each row only one row of."""
    if info.is_distinct:
        return None if info.selects_text else _selected(info) or None
    if info.group_by:
        selected = list(map(unlabelled, info.stmt.selected_columns))
        are_at_hand = all(
            isinstance(group, ColumnClause) or any(each.compare(group) for each in selected)
            for group in info.group_by
        )
        return cast(list[Expression], info.group_by) if are_at_hand else None
    if info.is_aggregate:
        return [_ONLY_ROW]
    if not info.sources:
        return None if info.selects_text or info.has_text_column else [_ONLY_ROW]
    # A relationship's link table has a new alias in each statement, and no key of it is at hand.
    # It adds nothing either, since it has a row for each pair of the tables that it links.
    sources = [source for source in _in_ranking_order(info) if source not in info.link_tables]
    keys = {source: _of_source(source) for source in sources}
    if shortest or None in keys.values():
        keys = {source: key for source, key in keys.items() if source not in info.joined_to_one}
    return None if None in keys.values() else [c for key in keys.values() for c in key or ()]


def _in_ranking_order(info: SelectInfo) -> list[FromClause]:
    """The order that its tables have once its columns are replaced, where they can be."""
    try:
        bare = info.stmt.with_only_columns(_ONLY_ROW, maintain_column_froms=True)
        froms = info.without_modifiers(bare).get_final_froms()
    except (AssertionError, AttributeError, InvalidRequestError):  # a union, or a chain of aliases
        return info.sources
    order = [leaf for source in froms for leaf in leaves(source)]
    return sorted(info.sources, key=lambda source: [*order, source].index(source))


def _selected(info: SelectInfo) -> list[Expression]:
    identity: list[Expression] = []
    for item in info.items:
        if item.owner:
            identity += item.owner.keys
        elif item.column is not None:
            identity.append(item.column)
        else:
            identity += select(item.selected).selected_columns
    return identity


def _body_of(source: Any) -> Any:
    while isinstance(source, AliasedReturnsRows):
        source = source.element
    return to_draw_from(source)


def _of_source(source: FromClause) -> list[Expression] | None:
    if is_table(source):
        return list(source.primary_key) or None
    body = _body_of(source)
    if isinstance(body, CompoundSelect):
        return None if "ALL" in body.keyword.value else list(source.c)
    if not isinstance(body, Select):
        return None
    inner = identity_of(SelectInfo("sample", body), shortest=True)
    exported = [_exported(column, body, source) for column in inner or ()]
    return None if not inner or any(column is None for column in exported) else exported


def _exported(column: Any, body: Any, source: FromClause) -> Any:
    """The column of a subquery that has the value of one of its select's, or None."""
    if column is _ONLY_ROW:
        return column
    if (found := source.corresponding_column(column, require_embedded=True)) is not None:
        return found
    pairs = zip(body.selected_columns, source.c, strict=False)
    alike = (c for own, c in pairs if unannotated(unlabelled(own)).compare(unannotated(column)))
    return next(alike, None) if len(body.selected_columns) == len(source.c) else None


def may_expand(info: SelectInfo) -> bool:
    """Whether a function such as unnest may make several rows that have the same identity."""
    if info.is_distinct:
        return False
    sources = [] if info.is_aggregate else info.sources
    bodies = (body for body in map(_body_of, sources) if isinstance(body, Select))
    has_one = any(map(may_return_a_set, info.parts.columns))
    return has_one or any(may_expand(SelectInfo("sample", body)) for body in bodies)
