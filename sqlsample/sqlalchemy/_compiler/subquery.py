"""The plain way: the user's statement in a subquery, a draw from that, and the same columns."""

from dataclasses import replace

from sqlsample.sqlalchemy._compiler import by_key, strategies
from sqlsample.sqlalchemy._compiler.clauses import PLACE, Body
from sqlsample.sqlalchemy._compiler.dialects import DuckDB
from sqlsample.sqlalchemy._compiler.parsing import Sort
from sqlsample.sqlalchemy._compiler.strategies import Steps, Terms
from sqlsample.sqlalchemy._introspect import refusal
from sqlsample.sqlalchemy._volatility import is_plain


class _Columns:
    """Those of the subquery, named by position: the user's, then those that the draw needs."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self.expressions = {f"c{i}": output.expression for i, output in enumerate(body.outputs)}
        self.outputs = list(self.expressions)
        self.added: dict[str, str] = {}

    def holding(self, sql: str) -> str:
        name = self.added.setdefault(sql, f"c{len(self.expressions)}")
        self.expressions[name] = sql
        return name

    def sorted_by(self, sort: Sort) -> Sort:
        body = self._body
        if (position := body.position_of(sort)) is not None:
            return Sort(self.outputs[position], sort.direction)
        # Expressions were checked when the sample was made. Text could not be.
        counts_rows = body.draw.limits or not body.draw.keys
        if body.distinct and counts_rows and not all(map(is_plain, body.draw.order)):
            what = f"{sort.expression} with a DISTINCT that leaves it out"
            raise refusal("sample", what, "select it too")
        return Sort(self.holding(sort.expression), sort.direction)

    def start(self, steps: Steps, name: str) -> None:
        body = self._body
        if body.db.nests_with:
            statement = body.statement([*body.columns, *self.added])
            steps.then(name, statement, columns=list(self.expressions))
            return
        # Each column needs a name of its own. Other clauses may refer to those that it has.
        items: dict[str, tuple[str, str]] = {}
        own_names = dict(zip(self.outputs, (o.name for o in body.outputs), strict=True))
        for position, expression in self.expressions.items():
            label = own_names.get(position)
            if label is None or label.strip("`").lower() in items:
                label = f"{name}_{body.depth}_{position}"
            items[label.strip("`").lower()] = f"{expression} AS {label}", f"{label} AS {position}"
        selected, renamed = map(list, zip(*items.values(), strict=True))
        if body.outputs[0].makes_distinct:
            selected[0] = f"DISTINCT {selected[0]}"
        steps.then("named", body.statement(selected))
        steps.then(name, f"SELECT {', '.join(renamed)} FROM {steps.last}")


def sql(body: Body) -> str:
    columns, key = _Columns(body), by_key.key_of(body)
    terms = body.terms if key is None else replace(body.terms, keys=[body.render(key)])
    terms = terms.through(columns.holding)
    terms = replace(
        terms,
        sorts=[columns.sorted_by(sort) for sort in terms.sorts],
        ties=[*terms.ties, *columns.outputs],
        outputs=columns.outputs,
    )
    steps = Steps(terms, body.depth)
    columns.start(steps, "rows")
    if key is None:
        _draw(body, steps)
    else:
        is_sound = by_key.check_of(key)
        by_key.only_if(f"NOT {is_sound}", steps, "unkeyed")
        _draw(body, steps)
        plain, plain_terms, steps.terms = steps.last, steps.terms, terms
        # A second copy, since SQLite would store all the rows of one that is used twice.
        columns.start(steps, "keyed_rows")
        by_key.only_if(is_sound, steps, "keyed")
        fetched = by_key.fetch(body, steps, key, columns.expressions)
        steps.then("either", f"SELECT * FROM {plain} UNION ALL {fetched}")
        steps.terms = plain_terms
    steps.seal("sample")
    return _same_columns(body, steps.sql(), steps.terms)


def _draw(body: Body, steps: Steps) -> None:
    way = strategies.by_arrival
    # Not with a seed, since RESERVOIR_BY would drop the rows whose key is NULL or repeated.
    suits = body.draw.suits_reservoir and not steps.terms.seed
    if isinstance(body.db, DuckDB) and suits and not body.correlated:
        way = strategies.by_structs
    if body.draw.needs_all_rows:
        strategies.of_whole_objects(steps)
    elif body.draw.repeats:
        strategies.of_objects(steps, way)
    else:
        way(steps)


def _same_columns(body: Body, drawn: str, terms: Terms) -> str:
    order = ", ".join(f"drawn.{each}" for each in (*terms.sorts, "place"))
    selected = []
    for name, output in zip(terms.outputs, body.outputs, strict=True):
        value = f"drawn.{name}"
        if output.expression == PLACE:
            value = f"row_number() OVER (ORDER BY {order})"
        selected.append(f"{value} AS {output.name}" if output.name else value)
    where = f" WHERE drawn.{terms.keep} = 1" if terms.keep else ""
    source = f"({drawn}) AS drawn"
    return f"SELECT {', '.join(selected)} \nFROM {source}{where} ORDER BY {order}{body.page}"
