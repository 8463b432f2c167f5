"""RESERVOIR as one of Django's aggregates."""

import json
from copy import copy
from typing import Any

from django.core.exceptions import EmptyResultSet
from django.db.models import Aggregate, BinaryField, Field, Value
from django.db.models.expressions import Ref

from sqlsample.core import arguments
from sqlsample.django import _querysets, _ranks
from sqlsample.django._ranks import Sql


class _SampleField(Field):
    """Reads a sample, also where it comes out of a subquery, a window or a CASE."""

    def __init__(self, source: Any = None, if_null: Any = None) -> None:
        super().__init__()
        self._source, self._if_null = source, if_null

    @property
    def is_binary(self) -> bool:
        """JSON has no BLOB."""
        return isinstance(self._source.output_field, BinaryField)

    def get_db_converters(self, connection: Any) -> list[Any]:
        source = self._source
        converters = connection.ops.get_db_converters(source) + source.get_db_converters(connection)

        def convert(sample: str | None, *_: object) -> Any:
            if sample is None:
                return copy(self._if_null)
            items = json.loads(sample)
            items = [bytes.fromhex(item[2:-1]) for item in items] if self.is_binary else items
            for converter in converters:
                items = [converter(item, source, connection) for item in items]
            return items

        return [convert]


class ReservoirAgg(Aggregate):
    """A list of k random values of a field, for `aggregate()` and `annotate()` on SQLite.

    Args:
        expression: A field's name, or an expression. NULLs are left out.
        k: How many values, for each group.
        filter: A `Q` that the rows must meet.
        default: What stands for a sample of no rows, in place of None.

    Example:
        >>> from django.contrib.auth.models import Permission
        >>> from sqlsample.django import ReservoirAgg
        >>> len(Permission.objects.aggregate(some=ReservoirAgg("codename", 3))["some"])
        3
    """

    function = name = "RESERVOIR"

    def __init__(self, expression: Any, k: int, *, filter: Any = None, default: Any = None) -> None:
        super().__init__(expression, filter=filter)
        self._k = arguments.check_k("ReservoirAgg", k)
        self.empty_result_set_value = default.value if isinstance(default, Value) else default

    def _resolve_output_field(self) -> _SampleField:
        source = self.source_expressions[0]
        source = source.source if isinstance(source, Ref) else source
        return _SampleField(source, self.empty_result_set_value)

    def as_sql(self, compiler: Any, connection: Any, **options: Any) -> Sql:
        _querysets.check_vendor("ReservoirAgg", connection, "sqlite")
        _ranks.provide_functions(connection)
        value = "%(expressions)s"
        if self.output_field.is_binary:  # unlike hex(), this keeps NULL apart from no bytes
            value = f"nullif(quote({value}), 'NULL')"
        call = self.copy()
        call.template = self.template.replace("%(expressions)s", f"{value}, {self._k}")
        try:
            sql, values = Aggregate.as_sql(call, compiler, connection, **options)
        except EmptyResultSet:  # of a filter that nothing can meet
            return "MAX(NULL)", ()
        return sql, tuple(values)
