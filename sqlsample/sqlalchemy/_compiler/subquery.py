"""The plain way: the user's statement in a subquery, a draw from that, and the same columns."""

from dataclasses import replace

from sqlsample.sqlalchemy._compiler import by_key, strategies
from sqlsample.sqlalchemy._compiler.clauses import PLACE, SelectClauses
from sqlsample.sqlalchemy._compiler.parsing import Sort
from sqlsample.sqlalchemy._compiler.strategies import DrawSql, SubqueryChain
from sqlsample.sqlalchemy._introspect import refusal
from sqlsample.sqlalchemy._volatility import is_deterministic
from sqlsample.sqlalchemy.dialects import DuckDB


class _Columns:
    """Those of the subquery, named by position: the user's, then those that the draw needs."""

    def __init__(self, clauses: SelectClauses) -> None:
        self._body = clauses
        self.expressions = {f"c{i}": output.expression for i, output in enumerate(clauses.outputs)}
        self.outputs = list(self.expressions)
        self.added: dict[str, str] = {}

    def holding(self, sql: str) -> str:
        name = self.added.setdefault(sql, f"c{len(self.expressions)}")
        self.expressions[name] = sql
        return name

    def sorted_by(self, sort: Sort) -> Sort:
        clauses = self._body
        if (position := clauses.position_of(sort)) is not None:
            return Sort(self.outputs[position], sort.direction)
        # Expressions were checked when the sample was made. Text could not be.
        counts_rows = clauses.draw.limits or not clauses.draw.keys
        if clauses.distinct and counts_rows and not all(map(is_deterministic, clauses.draw.order)):
            what = f"{sort.expression} with a DISTINCT that leaves it out"
            raise refusal("sample", what, "select it too")
        return Sort(self.holding(clauses.without_labels(sort.expression)), sort.direction)

    def start(self, steps: SubqueryChain, name: str) -> None:
        clauses = self._body
        if clauses.db.nests_with:
            statement = clauses.statement([*clauses.columns, *self.added])
            steps.then(name, statement, columns=list(self.expressions))
            return
        # Each column needs a name of its own. Other clauses may refer to those that it has.
        items: dict[str, tuple[str, str]] = {}
        own_names = dict(zip(self.outputs, (o.name for o in clauses.outputs), strict=True))
        for position, expression in self.expressions.items():
            label = own_names.get(position)
            if label is None or label.strip("`").lower() in items:
                label = f"{name}_{clauses.depth}_{position}"
            items[label.strip("`").lower()] = f"{expression} AS {label}", f"{label} AS {position}"
        selected, renamed = map(list, zip(*items.values(), strict=True))
        if clauses.outputs[0].makes_distinct:
            selected[0] = f"DISTINCT {selected[0]}"
        steps.then("named", clauses.statement(selected))
        steps.then(name, f"SELECT {', '.join(renamed)} FROM {steps.last}")


def sql(clauses: SelectClauses) -> str:
    columns, key = _Columns(clauses), by_key.key_of(clauses)
    terms = clauses.terms if key is None else replace(clauses.terms, keys=[clauses.render(key)])
    terms = terms.through(columns.holding)
    terms = replace(
        terms,
        sorts=[columns.sorted_by(sort) for sort in terms.sorts],
        later_sorts=[Sort(columns.holding(sql), direction) for sql, direction in terms.later_sorts],
        ties=[*terms.ties, *columns.outputs],
        outputs=columns.outputs,
    )
    steps = SubqueryChain(terms, clauses.depth)
    columns.start(steps, "rows")
    if key is None:
        _draw(clauses, steps)
    else:
        by_key.only_if(f"NOT {by_key.check_of(key)}", steps, "unkeyed")
        _draw(clauses, steps)
        selects, plain_terms, steps.terms = [f"SELECT * FROM {steps.last}"], steps.terms, terms
        for is_hashed, condition in by_key.ways(clauses, key):
            name = "hashed" if is_hashed else "keyed"
            # Another copy, since SQLite would store all the rows of one that is used twice.
            columns.start(steps, f"{name}_rows")
            by_key.only_if(condition, steps, name)
            selects.append(
                by_key.fetch(clauses, steps, key, columns.expressions, is_hashed=is_hashed)
            )
        steps.then("either", " UNION ALL ".join(selects))
        steps.terms = plain_terms
    steps.seal("sample")
    return _same_columns(clauses, steps.sql(), steps.terms)


def _draw(clauses: SelectClauses, steps: SubqueryChain) -> None:
    strategy = strategies.by_random_order
    # Not with a seed, since RESERVOIR_BY would drop the rows whose key is NULL or repeated.
    suits = clauses.draw.suits_reservoir and not steps.terms.seed
    if isinstance(clauses.db, DuckDB) and suits and not clauses.correlated:
        strategy = strategies.by_structs
    if steps.terms.may_expand and clauses.db.has_set_functions:
        strategies.number_expanded_rows(steps)
    if clauses.draw.needs_all_rows:
        strategies.of_whole_objects(steps)
    elif clauses.draw.repeats:
        strategies.of_objects(steps, strategy)
    else:
        strategy(steps)


def _same_columns(clauses: SelectClauses, drawn: str, terms: DrawSql) -> str:
    order = ", ".join(f"drawn.{each}" for each in (*terms.sorts, "place", *terms.later_sorts))
    selected = []
    for name, output in zip(terms.outputs, clauses.outputs, strict=True):
        value = f"drawn.{name}"
        if output.expression == PLACE:
            value = f"row_number() OVER (ORDER BY {order})"
        label = output.name or clauses.db.name_of(output.expression)
        selected.append(f"{value} AS {label}" if label else value)
    where = f" WHERE drawn.{terms.keep} = 1" if terms.keep else ""
    source = f"({drawn}) AS drawn"
    head = f"SELECT {clauses.top_level_words}"
    return f"{head}{', '.join(selected)} \nFROM {source}{where} ORDER BY {order}{clauses.page}"
