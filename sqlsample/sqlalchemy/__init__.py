"""Fair samples for SQLAlchemy: typed SQL functions, and random rows or objects of a select."""

import sys

from sqlsample.sqlalchemy import _statement, events
from sqlsample.sqlalchemy._draw import draw, draw_async
from sqlsample.sqlalchemy._functions import (
    random_by,
    reservoir,
    reservoir_by,
    reservoir_choices,
    reservoir_merge,
    reservoir_one,
    reservoir_weighted,
)
from sqlsample.sqlalchemy._sample import sample

__all__ = [
    "draw",
    "draw_async",
    "random_by",
    "reservoir",
    "reservoir_by",
    "reservoir_choices",
    "reservoir_merge",
    "reservoir_one",
    "reservoir_weighted",
    "sample",
]

events.explain_errors()
# Statements that were pickled by earlier releases name the module so.
sys.modules[f"{__name__}._sampled"] = _statement
