import os

import broker
from hypothesis import settings

# Some tests import these libraries themselves, before streamcore has turned their telemetry off.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

# The first example of a test may have to compile a kernel, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(broker.announcement(), bold=True)
