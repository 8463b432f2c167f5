"""The Python backend's binding: checks a call's types, sets its result type, and leaves a plan."""

import ctypes
import operator
from typing import NamedTuple

from sqlsample.core.aggregates import Aggregate
from sqlsample.core.arguments import error_message
from sqlsample.engines.duckdb.python_backend import api, callbacks, layout
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.layout import Form, Node, TypeId
from sqlsample.engines.duckdb.python_backend.states import States

_NUMBERS = {*layout.INTEGERS, TypeId.FLOAT, TypeId.DOUBLE, TypeId.DECIMAL}
_ACCEPTED: dict[str, set[int]] = {
    "sample": {TypeId.LIST},
    "key": {*layout.INTEGERS, TypeId.VARCHAR, TypeId.BLOB, TypeId.UUID},
    **dict.fromkeys(("k", "seed", "weight", "n"), _NUMBERS),
}


class Plan(NamedTuple):
    aggregate: type[Aggregate]
    arguments: tuple[tuple[Node, ...], ...]  # the layout of each
    result: tuple[Node, ...]


class Binding:
    """One bound call. It holds the call's states, so that those which DuckDB never destroys, as
    under a LIMIT, go when it does."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.states = plan, States()
        #: The bind data, a C string.
        self.data = ctypes.create_string_buffer(repr(plan).encode())


#: By the address of their data.
bindings: dict[int, Binding] = {}

# A built-in function would not do: after Ctrl-C, DuckDB calls this with the exception still set.
_DESTROY = callbacks.chore(lambda data, pop=bindings.pop: pop(data.value, None), 1)
# DuckDB copies a call for each use of its alias, and for nullif, CASE and the like. It computes
# the copies as one, and so draws once, only if their bind data is equal. No Python runs in the
# comparison, so Ctrl-C cannot make it fail.
_EQUALS = callbacks.immortal(
    ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_char_p, ctypes.c_char_p), operator.eq
)


def _attach(info: Handle, plan: Plan) -> None:
    binding = Binding(plan)
    address = ctypes.addressof(binding.data)
    bindings[address] = binding
    functions = (ctypes.cast(each, ctypes.c_void_p) for each in (_DESTROY, _EQUALS))
    api.call("function_bind_set_bind_data", info, (ctypes.c_void_p * 3)(address, *functions))


def _check(function: str, parameter: str, logical_type: Handle) -> None:
    kind = layout.type_id(logical_type)
    if kind == TypeId.UNKNOWN:
        raise api.ApiError(api.UNRESOLVED_PARAMETER, "Parameter types could not be resolved")
    if parameter in _ACCEPTED and kind != TypeId.SQLNULL and kind not in _ACCEPTED[parameter]:
        got = f"a value of type {api.render('logical_type_to_text', logical_type)}"
        raise api.ApiError(api.BINDER, error_message(function, parameter, got))


def checked_types(
    function: str, parameters: tuple[str, ...], info: Handle, own: api.Owner
) -> list[Handle]:
    types = []
    for position, parameter in enumerate(parameters):
        types.append(own("logical_type", "function_bind_get_arg_type", info, Index(position)))
        _check(function, parameter, types[-1])
    return types


def bind(
    aggregate: type[Aggregate], info: Handle, result: Handle, context: Handle, _: object
) -> None:
    factory = api.get(Handle, "context_get_factory", context)
    with api.Owner() as own:
        value_type, *other_types = checked_types(aggregate.name, aggregate.parameters, info, own)
        returned = sampled = value_type
        if aggregate.merges and layout.type_id(sampled) == TypeId.LIST:
            sampled = layout.child_type(sampled, 0, own)
        if aggregate.returns_list:
            returned = layout.list_type(factory, sampled, own)
        api.call("aggregate_function_bind_set_return_type", result, returned)
        others = [tuple(layout.describe(each)) for each in other_types]
        item = layout.describe(sampled)
    # Built from the item's layout, since `describe` makes a list of opaque values opaque itself.
    sample = layout.nest(Form.LIST, item)
    value = sample if aggregate.merges else item
    returns = sample if aggregate.returns_list else item
    _attach(info, Plan(aggregate, (tuple(value), *others), tuple(returns)))
