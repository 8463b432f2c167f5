"""Row counts, sums and means with error bounds, from live or stored samples."""

from sqlsample.planner._analyze import analyze, forget, is_stale
from sqlsample.planner._api import estimate, estimate_rows
from sqlsample.planner._catalog import include_name
from sqlsample.planner._estimate import Estimate

__all__ = ["Estimate", "analyze", "estimate", "estimate_rows", "forget", "include_name", "is_stale"]
