import pytest

from sqlsample.planner import _stored


@pytest.fixture
def never_queried(monkeypatch):
    """Makes a sample answer even when it is its whole table."""
    monkeypatch.setattr(_stored, "is_small", lambda _: False)
