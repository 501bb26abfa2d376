import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored, and tests that send one would hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
