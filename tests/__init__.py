from tests import opened_early  # noqa: F401 (before anything imports sqlsample)
