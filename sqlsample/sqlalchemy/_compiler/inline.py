"""Draws for the selects that cannot become a subquery with named columns. They can do less."""

from typing import Any

from sqlalchemy import TextClause

from sqlsample.sqlalchemy._compiler.clauses import PLACE, Body
from sqlsample.sqlalchemy._introspect import leaves, refusal


def _obstacle(body: Body) -> str | None:
    """What keeps the draw from being an ORDER BY and a LIMIT of the statement itself."""
    draw = body.draw
    obstacles = {
        "per": bool(draw.per),
        "a fraction below 1": draw.fraction is not None,
        "a join that may repeat an object": draw.repeats,
        "joinedload of a collection": any(o.expression == PLACE for o in body.outputs),
        "DISTINCT": body.distinct,
        "a LIMIT or a second sample": not body.draws_from_all or bool(body.page),
        # MySQL has no LATERAL to speak of, and elsewhere a subquery's order makes no difference.
        "ORDER BY": bool(draw.order) and (body.db.correlates_in_from or not body.correlated),
        "where() on the sample": bool(draw.filters),
        "weighted groups": draw.weight is not None and bool(body.select._group_by_clauses),
    }
    return next((name for name, present in obstacles.items() if present), None)


def ordered(body: Body, cause: str) -> str:
    """The statement itself, in order of arrival."""
    if obstacle := _obstacle(body):
        what = f"{cause}, together with {obstacle},"
        raise refusal("sample", what, "sample the keys in a subquery, and select those rows")
    terms, weight = body.terms, body.draw.weight
    statement = body.statement(body.columns, where=None if weight is None else weight != 0)
    return f"{statement} ORDER BY {terms.arrival} LIMIT {terms.k}{body.lock}"


def _stand_in(body: Body) -> str | None:
    """For all the columns of one table: a name under which a subquery can take its place."""
    sources: list[Any] = [leaf for source in body.froms for leaf in leaves(source)]
    if not (body.has_star and len(body.outputs) == len(sources) == 1):
        return None
    [source] = sources
    if isinstance(source, TextClause):
        return source.text if source.text.isidentifier() else None
    if not source.named_with_column or source.schema:
        return None
    name = source.name
    if hasattr(name, "apply_map"):  # an anonymous alias
        name = body.compiler._truncated_identifier("alias", name)
    return str(body.compiler.preparer.quote(name))


def of_unknown_columns(body: Body) -> str:
    """With `*`, or text that has no name, no column can be added and then left out again."""
    cause = "selecting *" if body.has_star else "a text() column without AS"
    obstacle, terms = _obstacle(body), body.terms
    if body.has_star and not obstacle:
        return ordered(body, cause)
    order = list(map(str, terms.sorts))
    if not (alias := _stand_in(body)):
        # Then nothing but the selected columns is at hand, and only by number.
        positions = [body.position_of(sort) for sort in terms.sorts]
        if not (body.has_star or terms.weight or terms.seed or terms.keep or None in positions):
            alias = "sample"
            order = [
                f"{(p or 0) + 1}{s.direction}" for p, s in zip(positions, terms.sorts, strict=True)
            ]
    if (
        not alias
        or terms.per
        or terms.fraction
        or body.draw.repeats
        or obstacle == "joinedload of a collection"
    ):
        what = f"{cause}, together with {obstacle or 'weight or seed'},"
        raise refusal("sample", what, "name each column")
    drawn = f"SELECT * FROM ({body.statement(body.columns)}) AS {alias}{terms.can_arrive}"
    drawn += f" ORDER BY {terms.arrival} LIMIT {terms.k}"
    if not (terms.keep or order or body.page):
        return drawn
    order += [terms.arrival] if terms.seed else []
    where = f" WHERE {terms.keep} = 1" if terms.keep else ""
    order_by = f" ORDER BY {', '.join(order)}" if order else ""
    return f"SELECT * FROM ({drawn}) AS {alias}{where}{order_by}{body.page}"
