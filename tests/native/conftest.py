import os

import pytest

from tests.native.shells import MACHINES


@pytest.fixture(params=MACHINES)
def machine(request):
    """This one, and each that is emulated."""
    return MACHINES[request.param]()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """The CI stages that set up another platform must not pass by skipping its tests."""
    report = yield
    if report.skipped and os.environ.get("SQLSAMPLE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"SQLSAMPLE_NO_SKIPS is set. {report.longrepr[-1]}"
    return report
