"""Random objects, stable shuffles and quick counts for Django's querysets."""

from sqlsample.django._aggregate import ReservoirAgg
from sqlsample.django._draw import draw
from sqlsample.django._estimate import estimate_count
from sqlsample.django._shuffle import shuffle

__all__ = ["ReservoirAgg", "draw", "estimate_count", "shuffle"]
