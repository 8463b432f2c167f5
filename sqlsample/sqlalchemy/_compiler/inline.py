"""Draws for the selects that cannot become a subquery with named columns. They can do less."""

from typing import Any

from sqlalchemy import TextClause

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._compiler.clauses import PLACE, SelectClauses
from sqlsample.sqlalchemy._introspect import leaves, refusal


def _obstacle(clauses: SelectClauses) -> str | None:
    """What keeps the draw from being an ORDER BY and a LIMIT of the statement itself."""
    draw = clauses.draw
    obstacles = {
        "per": bool(draw.per),
        "a fraction below 1": draw.fraction is not None,
        "a join that may repeat an object": draw.repeats,
        "joinedload of a collection": any(o.expression == PLACE for o in clauses.outputs),
        "DISTINCT": clauses.distinct,
        "a LIMIT or a second sample": not clauses.draws_from_all or bool(clauses.page),
        # MySQL has no LATERAL to speak of, and elsewhere a subquery's order makes no difference.
        "ORDER BY": bool(draw.order) and (clauses.db.correlates_in_from or not clauses.correlated),
        "where() on the sample": bool(draw.filters),
        "weighted groups": draw.weight is not None and bool(clauses.parts.group_by),
    }
    return next((name for name, present in obstacles.items() if present), None)


def ordered(clauses: SelectClauses, cause: str) -> str:
    """The statement itself, in order of arrival."""
    if obstacle := _obstacle(clauses):
        what = f"{cause}, together with {obstacle},"
        raise refusal("sample", what, "sample the keys in a subquery, and select those rows")
    terms, weight = clauses.terms, clauses.draw.weight
    can_arrive = None if weight is None else weight != 0
    statement = clauses.statement(clauses.columns, can_arrive, is_outermost=True)
    return f"{statement} ORDER BY {terms.arrival} LIMIT {terms.k}{clauses.lock}"


def _stand_in(clauses: SelectClauses) -> str | None:
    """For all the columns of one table: a name under which a subquery can take its place."""
    sources: list[Any] = [leaf for source in clauses.froms for leaf in leaves(source)]
    if not (clauses.has_star and len(clauses.outputs) == len(sources) == 1):
        return None
    [source] = sources
    if isinstance(source, TextClause):
        return source.text if source.text.isidentifier() else None
    if not source.named_with_column or source.schema:
        return None
    return str(clauses.compiler.preparer.quote(internals.alias_name(clauses.compiler, source.name)))


def of_unknown_columns(clauses: SelectClauses) -> str:
    """With `*`, or text that has no name, no column can be added and then left out again."""
    cause = "selecting *" if clauses.has_star else "a text() column without AS"
    obstacle, terms = _obstacle(clauses), clauses.terms
    if clauses.has_star and not obstacle:
        return ordered(clauses, cause)
    order = list(map(str, terms.sorts))
    if not (alias := _stand_in(clauses)):
        # Then nothing but the selected columns is at hand, and only by number.
        positions = [clauses.position_of(sort) for sort in terms.sorts]
        if not (clauses.has_star or terms.weight or terms.seed or terms.keep or None in positions):
            alias = "sample"
            order = [
                f"{(p or 0) + 1}{s.direction}" for p, s in zip(positions, terms.sorts, strict=True)
            ]
    if (
        not alias
        or terms.per
        or terms.fraction
        or clauses.draw.repeats
        or obstacle == "joinedload of a collection"
    ):
        what = f"{cause}, together with {obstacle or 'weight or seed'},"
        raise refusal("sample", what, "name each column")
    drawn = f"SELECT * FROM ({clauses.statement(clauses.columns)}) AS {alias}{terms.can_arrive}"
    drawn += f" ORDER BY {terms.arrival} LIMIT {terms.k}"
    if not (terms.keep or order or clauses.page):
        return drawn
    order += [terms.arrival] if terms.seed else []
    where = f" WHERE {terms.keep} = 1" if terms.keep else ""
    order_by = f" ORDER BY {', '.join(order)}" if order else ""
    return f"SELECT * FROM ({drawn}) AS {alias}{where}{order_by}{clauses.page}"
