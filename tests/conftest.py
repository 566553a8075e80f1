import os
import signal

import pytest

import sqpdust

METHODS = ["dust", "fonco", "steering", "ssqp", "trlsep"]  # A new method joins every shared test here.

os.environ["MPLBACKEND"] = "Agg"
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with Ctrl-C ignored.
pytest.register_assert_rewrite("checks")


@pytest.fixture(params=METHODS)
def method(request):
    return getattr(sqpdust, request.param)
