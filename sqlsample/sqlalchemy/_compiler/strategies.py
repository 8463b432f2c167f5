"""The SQL that draws from a statement's rows.

The plain way gives each row a random time of arrival and keeps the first k. It is right for any
rows on any database. The others are shortcuts through RESERVOIR.

Each way adds steps to the rows that there are. Its last step has the columns that are carried, and
`place`, by which the drawn rows are in draw order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from sqlalchemy.types import TypeEngine

from sqlsample.core.arguments import MAX_K
from sqlsample.sqlalchemy._compiler.parsing import Sort
from sqlsample.sqlalchemy.dialects import SqlDialect


@dataclass(frozen=True)
class DrawSql:
    """A draw, in SQL. The fields are those of `Draw`, which says what they mean."""

    db: SqlDialect
    k: str | None
    quota: str | None
    fraction: str | None
    per: Sequence[str]
    weight: str | None
    seed: str | None
    keys: Sequence[str]
    identity: Sequence[tuple[str, TypeEngine[Any]]]
    joins_identity: bool
    may_expand: bool
    ties: Sequence[str]
    sorts: Sequence[Sort]
    #: What orders the rows of one object.
    later_sorts: Sequence[Sort]
    keep: str | None
    outputs: Sequence[str] = ()
    #: The column that numbers the rows of one identity.
    copy: str | None = None

    def through(self, column: Callable[[str], str]) -> Self:
        """With each expression but the sorts replaced by a column that holds it."""
        return replace(
            self,
            quota=self.quota and column(self.quota),
            per=[column(each) for each in self.per],
            weight=self.weight and column(self.weight),
            keys=[column(each) for each in self.keys],
            identity=[(column(sql), type_) for sql, type_ in self.identity],
            ties=[column(each) for each in self.ties],
            keep=self.keep and column(self.keep),
        )

    @property
    def carried(self) -> list[str]:
        """The columns that are needed after the draw."""
        sorted_by = [sort.expression for sort in (*self.sorts, *self.later_sorts)]
        needed = [*self.outputs, *sorted_by, *self.keys, *([self.keep] if self.keep else [])]
        return list(dict.fromkeys(needed))

    @property
    def seeded_key(self) -> str:
        key = self.db.key(list(self.identity), joined=self.joins_identity)
        if self.copy:  # the first is ranked as if it were alone
            key += f" || CASE WHEN {self.copy} > 1 THEN '#' || {self.copy} ELSE '' END"
        return key

    @property
    def arrival(self) -> str:
        """With weights this is the logarithm of an exponential time, as in core/weighted.py."""
        db = self.db
        if not self.weight:
            return db.rank(self.seeded_key, self.seed) if self.seed else db.random
        unit = db.seeded_unit(self.seeded_key, self.seed) if self.seed else db.open_unit()
        weight = _checked(db, "weight", self.weight, db.is_weight(self.weight))
        return f"ln(-ln({unit})) - ln({weight})"

    @property
    def can_arrive(self) -> str:
        return f" WHERE {self.weight} <> 0" if self.weight else ""


class SubqueryChain:
    """A chain of selects, each from the last.

    They are common table expressions, since nested subqueries would overflow SQLite's parser. On
    MariaDB they are nested, since there a WITH hides the WITH of an enclosing statement.
    """

    def __init__(self, terms: DrawSql, depth: str) -> None:
        self.terms, self._depth = terms, depth
        self.last = ""  # to stand in a FROM clause
        self._steps: list[str] = []

    def then(self, name: str, sql: str, *, columns: Sequence[str] = (), hint: str = "") -> None:
        name = f"sqlsample_{name}_{self._depth}"
        if self.terms.db.nests_with:
            self._steps.append(f"{name}{f'({_list(columns)})' if columns else ''} AS {hint}({sql})")
            self.last = name
        else:
            self.last = f"({sql}) AS {name}"

    def seal(self, name: str) -> None:
        """No later join or filter can make the database draw again, or differently."""
        db = self.terms.db
        self.then(name, f"SELECT * FROM {self.last}{db.no_limit}", hint=db.materialized)

    def sql(self) -> str:
        if not self._steps:
            return f"SELECT * FROM {self.last}"
        return "WITH " + ", \n".join(self._steps) + f" \nSELECT * FROM {self.last}"


def _checked(db: SqlDialect, argument: str, value: str, condition: str) -> str:
    return f"CASE WHEN {condition} THEN {value} ELSE {db.failure(argument, value)} END"


def _list(items: Sequence[object]) -> str:
    return ", ".join(map(str, items))


def _over(partition: Sequence[str], order: Sequence[object] = ()) -> str:
    clauses = [f"PARTITION BY {_list(partition)}"] if partition else []
    clauses += [f"ORDER BY {_list(order)}"] if order else []
    return f"OVER ({' '.join(clauses)})"


def _group_by(columns: Sequence[str]) -> str:
    return f" GROUP BY {_list(columns)}" if columns else ""


# The plain way


def _rank(steps: SubqueryChain, groups: Sequence[str]) -> str:
    """Gives the rows their `slot` in their group. Returns the condition for a row to be drawn."""
    terms = steps.terms
    added = f"row_number() {_over(groups, ['arrival'])} AS slot"
    if terms.quota:
        ends = (f"{end}({terms.quota}) {_over(groups)} AS {end}_quota" for end in ("min", "max"))
        added += f", {terms.quota} AS quota, {_list(list(ends))}"
    if terms.fraction:
        added += f", count(*) {_over(groups)} AS size"
    steps.then("ranked", f"SELECT *, {added} FROM {steps.last}")
    if terms.fraction:  # a whole number is at most floor(x) exactly if it is at most x
        return f"slot <= size * {terms.db.double(terms.fraction)} + 0.5"
    is_valid = f"quota BETWEEN 0 AND {MAX_K} AND {terms.db.is_whole('quota')}"
    varies = terms.db.failure("k", "'different values within one group'")
    quota = _checked(terms.db, "k", "quota", is_valid)
    return (
        f"slot <= {terms.k or f'CASE WHEN min_quota <> max_quota THEN {varies} ELSE {quota} END'}"
    )


def _place_among_groups(terms: DrawSql) -> str:
    if not terms.seed:
        return terms.db.random
    if terms.db.deals_in_rounds:
        return f"row_number() {_over([], ['slot', *(f'{tie} NULLS FIRST' for tie in terms.ties)])}"
    return "arrival"


def number_expanded_rows(steps: SubqueryChain) -> None:
    """So that each of the rows that a function makes of one has a rank of its own."""
    terms = steps.terms
    order = [f"CAST({name} AS TEXT)" for name in terms.outputs]
    number = f"row_number() {_over([sql for sql, _ in terms.identity], order)}"
    steps.then("expanded", f"SELECT *, {number} AS nth_copy FROM {steps.last}")
    steps.terms = replace(terms, copy="nth_copy")


def by_random_order(steps: SubqueryChain) -> None:
    terms = steps.terms
    carried, arriving = _list(terms.carried), f"{steps.last}{terms.can_arrive}"
    if terms.k and not terms.per:
        timed = f"SELECT {carried}, {terms.arrival} AS place FROM {arriving}"
        steps.then("first", f"{timed} ORDER BY place LIMIT {terms.k}")
        return
    steps.then("timed", f"SELECT *, {terms.arrival} AS arrival FROM {arriving}")
    is_drawn, place = _rank(steps, terms.per), _place_among_groups(terms)
    steps.then("first", f"SELECT {carried}, {place} AS place FROM {steps.last} WHERE {is_drawn}")


# Objects that a join gives several rows


def _number_copies(steps: SubqueryChain, *others: str) -> None:
    """Numbers an object's rows in each group, and gives them its largest weight and quota."""
    terms = steps.terms
    copies = [*terms.keys, *terms.per]
    added = [f"row_number() {_over(copies, terms.sorts)} AS nth", *others]
    if terms.weight:
        added.append(f"max({terms.weight}) {_over(copies)} AS top_weight")
    if terms.quota:
        added.append(f"max({terms.quota}) {_over(copies)} AS top_quota")
    steps.then("numbered", f"SELECT *, {_list(added)} FROM {steps.last}")
    steps.terms = replace(
        terms, weight=terms.weight and "top_weight", quota=terms.quota and "top_quota"
    )


def of_objects(steps: SubqueryChain, strategy: Callable[[SubqueryChain], None]) -> None:
    """Draws objects rather than rows, and gives the first row of each."""
    if keep := steps.terms.keep:  # an object is kept if any of its rows is
        _number_copies(steps, f"max({keep}) {_over(steps.terms.keys)} AS kept")
        steps.terms = replace(steps.terms, keep="kept")
    else:
        _number_copies(steps)
    steps.then("objects", f"SELECT * FROM {steps.last} WHERE nth = 1")
    strategy(steps)
    if (terms := steps.terms).per:  # an object may have been drawn for several groups
        steps.seal("grouped")
        nth = f"row_number() {_over(terms.keys, [*terms.sorts, 'place'])} AS nth"
        steps.then("repeats", f"SELECT *, {nth} FROM {steps.last}")
        steps.then("once", f"SELECT {_list(terms.carried)}, place FROM {steps.last} WHERE nth = 1")


def of_whole_objects(steps: SubqueryChain) -> None:
    """Draws objects, and gives every row of each, for contains_eager to fill collections from.

    Only an object's first row arrives. Its other rows then share that row's place.
    """
    _number_copies(steps)
    terms = steps.terms
    arrives = f"nth = 1 AND {terms.weight} <> 0" if terms.weight else "nth = 1"
    steps.then(
        "timed",
        f"SELECT *, CASE WHEN {arrives} THEN 1 ELSE 0 END AS arrives, "
        f"CASE WHEN {arrives} THEN {terms.arrival} END AS arrival FROM {steps.last}",
    )
    is_drawn = _rank(steps, [*terms.per, "arrives"])
    place = _place_among_groups(terms) if terms.per else "arrival"
    own = f"CASE WHEN arrives = 0 THEN NULL WHEN {is_drawn} THEN {place} END AS own"
    carried = _list(terms.carried)
    steps.then("placed", f"SELECT {carried}, {own} FROM {steps.last}")
    steps.then(
        "shared", f"SELECT {carried}, min(own) {_over(terms.keys)} AS place FROM {steps.last}"
    )
    steps.then("whole", f"SELECT * FROM {steps.last} WHERE place IS NOT NULL")


# Shortcuts


def _sample(steps: SubqueryChain, value: str) -> None:
    """Gives a list for each group, called `drawn`."""
    terms = steps.terms
    k = terms.k or terms.quota
    call = f"RESERVOIR({value}, {k})"
    if terms.weight:
        call = f"RESERVOIR_WEIGHTED({value}, {terms.weight}, {k})"
    if terms.seed:
        call = f"RESERVOIR_BY({value}, {terms.seeded_key}, {k}, {terms.seed})"
    steps.then("lists", f"SELECT {call} AS drawn FROM {steps.last}{_group_by(terms.per)}")


def by_structs(steps: SubqueryChain) -> None:
    """On DuckDB a sample can hold whole rows, so nothing need be known about them."""
    terms = steps.terms
    _sample(steps, f"struct_pack({_list(terms.carried)})")
    items = "unnest(drawn) AS item, unnest(range(len(drawn))) AS slot"
    steps.then("items", f"SELECT {items} FROM {steps.last}")
    fields = _list([f"item.{name}" for name in terms.carried])
    place = "random()" if terms.per else "slot"
    steps.then("first", f"SELECT {fields}, {place} AS place FROM {steps.last}")


def keys_on_sqlite(steps: SubqueryChain, *, repeated: bool) -> None:
    """Gives only `sqlsample_key` and `sqlsample_place`, for keys that are unique and never NULL.

    With `repeated`, a join may give a key several rows.
    """
    terms = steps.terms
    [key] = terms.keys
    if repeated:
        groups = list(dict.fromkeys([key, *terms.per]))
        inputs = {terms.weight, terms.quota} - {None, *groups}
        largest = sorted(f"max({name}) AS {name}" for name in inputs)
        steps.then("keys", f"SELECT {_list(groups + largest)} FROM {steps.last}{_group_by(groups)}")
    _sample(steps, key)
    place = "item.key"
    if terms.per:
        place = "row_number() OVER (ORDER BY item.key, item.value)" if terms.seed else "random()"
    steps.then(
        "items",
        f"SELECT item.value AS sqlsample_key, {place} AS sqlsample_place "
        f"FROM {steps.last}, json_each(drawn) AS item{terms.db.no_limit}",
    )
    if repeated and terms.per:
        first = "sqlsample_key, min(sqlsample_place) AS sqlsample_place"
        steps.then("chosen", f"SELECT {first} FROM {steps.last} GROUP BY sqlsample_key")


def keys_by_hashing(steps: SubqueryChain) -> None:
    """As `keys_on_sqlite`, for k of each group of one column, with no sort."""
    terms = steps.terms
    drawn = f"SELECT RESERVOIR_PER({terms.keys[0]}, {terms.per[0]}, {terms.k}) FROM {steps.last}"
    steps.then(
        "hashed_items",
        "SELECT value AS sqlsample_key, random() AS sqlsample_place "
        f"FROM json_each(({drawn})){terms.db.no_limit}",
    )
