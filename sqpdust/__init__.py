"""Constrained nonlinear optimizers for `scipy.optimize.minimize`."""

from sqpdust import _blas  # noqa: F401
from sqpdust._fitting.curve_fit import curve_fit
from sqpdust._least_squares.squares import SumOfSquares
from sqpdust._methods.dust import dust
from sqpdust._methods.fonco import fonco
from sqpdust._methods.ssqp import ssqp
from sqpdust._methods.steering import steering
from sqpdust._methods.trlsep import trlsep
from sqpdust._reports.compare import compare
from sqpdust._reports.explain import explain
from sqpdust._reports.plot import plot
from sqpdust._status import Status
from sqpdust._studies.multistart import multistart
from sqpdust._studies.sensitivity import sensitivity

__all__ = [
    "Status",
    "SumOfSquares",
    "compare",
    "curve_fit",
    "dust",
    "explain",
    "fonco",
    "multistart",
    "plot",
    "sensitivity",
    "ssqp",
    "steering",
    "trlsep",
]
