"""What the compiled modules need of the interpreter and of SciPy."""

import _thread
import operator
import runpy
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import scipy
from problems import hs71

import sqpdust
from sqpdust._evaluation.limits import Limits


def test_compiled_loops_notice_ctrl_c():
    """`map` runs no bytecode between its calls, just as a kernel runs none between its checks of the limits."""
    went_on = []
    with pytest.raises(KeyboardInterrupt):
        list(map(operator.call, [_thread.interrupt_main, Limits(None).check, partial(went_on.append, True)]))
    assert not went_on


def test_a_blas_with_64_bit_integers_is_refused(monkeypatch):
    monkeypatch.setattr(
        scipy, "show_config", lambda mode: {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
    )
    with pytest.raises(ImportError, match="32-bit integers"):
        runpy.run_path(sqpdust._blas.__file__)


def test_the_import_needs_neither_cython_nor_the_gil():
    program = """
import sys
sys.modules["cython"] = sys.modules["Cython"] = None
import scipy.optimize
is_on = getattr(sys, "_is_gil_enabled", lambda: True)
before = is_on()
import sqpdust
assert sqpdust.dust(scipy.optimize.rosen, [0.0, 0]).success and is_on() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_options_may_be_numpy_scalars():
    options = {
        "qp_solver": np.str_("sparse"),
        "gtol": np.float32(1e-6),
        "maxtime": np.int64(99),
        "maxfev": np.int64(999),
    }
    assert sqpdust.dust(**hs71(), **options).success
