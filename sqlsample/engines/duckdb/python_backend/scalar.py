"""The Python backend's RANDOM_BY: the twin of native/duckdb/random_by.c."""

import ctypes
import struct

from sqlsample.core.keyed import RandomBy
from sqlsample.engines.duckdb.python_backend import api, binding, layout
from sqlsample.engines.duckdb.python_backend.api import Handle, Index
from sqlsample.engines.duckdb.python_backend.layout import Form, Node
from sqlsample.engines.duckdb.python_backend.vectors import Reader, Writer


def bind(info: Handle, *_: object) -> None:
    with api.Owner() as own:
        binding.checked_types(RandomBy.name, RandomBy.parameters, info, own)


def _argument(info: Handle, position: int) -> Reader:
    vector = api.get(Handle, "scalar_function_exec_get_arg", info, Index(position))
    with api.Owner() as own:
        nodes = layout.describe(own("logical_type", "vector_get_logical_type", vector))
    return Reader(nodes, vector)


def execute(info: Handle, *_: object) -> None:
    count = api.get(Index, "scalar_function_exec_get_row_count", info).value
    result = api.get(Handle, "scalar_function_exec_get_result", info)
    keys, seeds = _argument(info, 0), _argument(info, 1)
    numbers = [RandomBy.compute(keys.argument(row), seeds.argument(row)) for row in range(count)]
    Writer([Node(Form.FLOAT, 8)], result).grow(count)
    packed = struct.pack(f"{count}d", *(number or 0 for number in numbers))
    ctypes.memmove(api.get(ctypes.c_void_p, "vector_get_data_mutable", result), packed, len(packed))
    for row, number in enumerate(numbers):
        if number is None:
            api.call("vector_set_null", result, Index(row))
