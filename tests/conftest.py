import broker
from hypothesis import settings

# The first example of a test may have to compile a kernel, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(broker.announcement(), bold=True)
