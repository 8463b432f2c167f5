"""One call of rows(): what was asked for, and what there is to tell of it."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option, pluralize
from sqlsample.core.request import Request
from sqlsample.db.connections import plain_parameters
from sqlsample.db.names import find_column
from sqlsample.engines.quoting import literal
from sqlsample.sources.text.options import TextOptions

#: Stands around a scan. It is given the connection, and whether that one's progress is true.
Watch = Callable[[Any, bool], AbstractContextManager[object]]


@dataclass
class Options:
    request: Request[str]
    #: A name, a SQLAlchemy Table or a mapped class.
    table: object = None
    where: str | None = None
    parameters: Sequence[object] | Mapping[str, object] | None = None
    columns: str | Sequence[str] | None = None
    text: TextOptions = field(default_factory=TextOptions)
    watch: Watch = lambda _, __: nullcontext()
    notes: list[str] = field(default_factory=list)
    #: Set to the source's delimiter, if it turns out to quote nothing.
    unquoted_delimiter: str | None = None

    def __post_init__(self) -> None:
        request = self.request
        texts = {"where": self.where, "weight": request.weight}
        named = [*texts.items(), ("key", request.key), *(("per", each) for each in request.per)]
        if not isinstance(self.columns, str | None):
            is_several = isinstance(self.columns, Iterable)
            self.columns = list(self.columns) if is_several else [self.columns]  # type: ignore[list-item]
            if not self.columns:
                raise ArgumentError("rows: columns is empty; name some, or leave it out")
            named += [("columns", each) for each in self.columns]
        for name, value in named:
            if not isinstance(value, str | None):
                raise ArgumentError(f"rows: {name} must be text, got {value!r}")
        if self.parameters is not None and not self.where:
            raise ArgumentError("rows: parameters are the values for a where; pass one")
        if not isinstance(self.parameters, list | tuple | Mapping | None):
            raise ArgumentError(
                f"rows: parameters must be a list or a dict, got {self.parameters!r}"
            )
        self.parameters = plain_parameters(self.parameters)

    def shown(self, names: list[str]) -> list[int]:
        """The positions of the columns to give."""
        if self.columns is None:
            return list(range(len(names)))
        if isinstance(self.columns, str):
            return _listed(self.columns, names)
        return [find_column(name, names) for name in self.columns]

    def groups(self, names: list[str]) -> list[int]:
        return [position for each in self.request.per for position in _listed(each, names)]

    @property
    def filter(self) -> str:
        return f" WHERE ({self.where}\n)" if self.where else ""

    def with_columns_listed(self, names: list[str]) -> "Options":
        """COLUMNS(*) and COLUMNS('pattern') would take in the columns that we add to a source."""

        def listed(found: re.Match[str]) -> str:
            if not found[1]:
                return found[0]
            with suppress(re.error):
                matching = [name for name in names if re.search(found[2] or "", name)]
                return f"COLUMNS([{', '.join(map(literal, matching))}])"
            return found[0]

        if not self.where or {"select", "columns"} & set(map(str.lower, self.words()[1])) != {
            "columns"
        }:
            return self
        call = r"(?i)'[^']*'|\b(columns)\s*\(\s*(?:\*|'([^']*)')\s*\)"
        return replace(self, where=re.sub(call, listed, self.where))

    def words(self) -> tuple[list[str], list[str]]:
        """The quoted and the bare names in `where`."""
        tokens = re.findall(r"""'(?:[^']|'')*'|"((?:[^"]|"")*)"|(\w+)""", self.where or "")
        return [q.replace('""', '"') for q, _ in tokens if q], [bare for _, bare in tokens if bare]

    def names_used(self) -> set[str]:
        """Whatever in the options may be the name of a column, without its letter case."""
        request, (quoted, bare) = self.request, self.words()
        listed = [self.columns] if isinstance(self.columns, str) else self.columns or []
        given = [*listed, *request.per, request.weight or "", request.key or ""]
        parts = (part for each in given for part in (each, *each.split(",")))
        return {name.strip().casefold() for name in (*quoted, *bare, *parts)}

    def refuse_table(self, source: str) -> None:
        if self.table is not None:
            raise ArgumentError(
                f"{option('table')} is for a SQLite or DuckDB database, which {source} is not"
            )

    def require_key(self, source: str) -> None:
        """For a source whose rows have no fixed positions."""
        if self.request.seed is not None and self.request.key is None:
            raise ArgumentError(
                f"{option('seed')} needs {option('key')}, a column that tells the rows apart: "
                f"{source} has no fixed order"
            )

    @property
    def has_report(self) -> bool:
        """Whether the sampling SQL may have something to tell."""
        request = self.request
        leaves_rows_out = request.weight is not None or request.key is not None
        return leaves_rows_out or bool(request.per and request.needs_the_groups_first)

    def note(self, report: str) -> None:
        """Takes what the sampling SQL found, as name=value;name=value."""
        request, facts = self.request, dict(fact.split("=") for fact in report.split(";"))
        if (minimums := int(facts.get("minimums") or 0)) > (request.total or 0):
            raise ArgumentError(
                f"rows: {option('at_least', request.at_least)} takes {minimums:,} rows for all the "
                f"groups, which is more than {option('total', request.total)}"
            )
        if missing := int(facts.get("missing") or 0):
            names = [name for name in (request.weight, request.key) if name is not None]
            lacking = " or no ".join(map(repr, names))
            self.notes.append(f"left out {pluralize(missing, 'row')} with no {lacking}")
        if empty := int(facts.get("empty") or 0):
            is_rounded = request.k is None and request.k_by_name is None and not request.at_least
            remedy = (
                f"; {option('at_least')} sets a minimum"
                if is_rounded and not request.replace
                else ""
            )
            self.notes.append(f"{pluralize(empty, 'group')} got no row{remedy}")
        matched = set(facts.get("named", "").split(","))
        quotas = enumerate(request.k_by_name or ())
        if unmatched := [repr(name) for i, (name, _) in quotas if str(i) not in matched]:
            more = f" and {len(unmatched) - 5:,} more" if unmatched[5:] else ""
            self.notes.append(f"no group matches {', '.join(unmatched[:5])}{more}")


def _listed(text: str, names: list[str]) -> list[int]:
    """One name, or several with commas between them."""
    is_one = text.strip().casefold() in (name.strip().casefold() for name in names)
    wanted = [text] if is_one else next(csv.reader([text or '""']))
    return [find_column(name, names) for name in wanted]
