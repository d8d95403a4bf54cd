import os

import broker
import pytest
from hypothesis import settings

# Some tests import these libraries themselves, before streamcore has turned their telemetry off.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

# The first example of a test may have to compile a kernel, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where every component is required, as in CI, a test that lacks one fails and is not skipped."""
    report = yield
    if report.skipped and os.environ.get("STREAMCORE_REQUIRE_COMPONENTS"):
        reason = str(report.longrepr)
        if "Skipped: needs " in reason or "is not installed" in reason:
            report.outcome = "failed"
            report.longrepr = f"a component is missing: {reason}"
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(broker.announcement(), bold=True)
