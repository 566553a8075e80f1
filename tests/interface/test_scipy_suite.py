"""SciPy's own tests, from the installed SciPy, with our methods in place of SLSQP and trust-constr."""

import importlib
import inspect
import itertools

import numpy as np
import pytest
import scipy.optimize
from conftest import METHODS
from scipy.optimize import minimize

pytestmark = pytest.mark.filterwarnings("ignore")

EXCLUDED = {
    "test_issue_18882": "It wants a failure on a feasible problem, which we solve.",
    "test_issue_9044": "It wants trust-constr's count of iterations, which starts at 1.",
    "test_raise_exception": "It wants trust-constr's refusal to difference a differenced gradient.",
    "test_gh20665_too_many_constraints": "It wants trust-constr's refusal of surplus equalities.",
    "test_bug_11886": "It names no method.",
    "test_warn_mixed_constraints": "It wants SLSQP's warning about a form that costs us nothing.",
    "test_warn_ignored_options": "It wants SLSQP's warning about options that we honour.",
}
if np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
    EXCLUDED["test_parameters_stay_within_bounds"] = "It wants SLSQP's warning that it left the bounds."
    EXCLUDED["test_gh11649"] = "It wants SLSQP's end point, which is no minimum."
# These want x to 1e-7 or finer, far beyond the tolerance. An exact QP step gives that, and these methods' need not.
TOO_MANY_DIGITS = {
    ("trlsep", "test_minimize_inequality_given_vector_constraints"),
    ("ssqp", "test_infeasible_initial"),
    ("ssqp", "test_minimize_multiple_constraints"),
    ("ssqp", "test_slsqp_respect_bounds"),
}
# Where to find tests, the method that ours replaces there, and their names unless all are meant.
SOURCES = [
    ("tests.test_slsqp", "TestSLSQP", "slsqp", None),
    ("tests.test_minimize_constrained", "TestTrustRegionConstr", "trust-constr", None),
    ("tests.test_minimize_constrained", "TestEmptyConstraint", "trust-constr", None),
    ("tests.test_minimize_constrained", None, "trust-constr", None),
    ("tests.test_constraint_conversion", "TestOldToNew", "trust-constr", None),
    ("tests.test_constraint_conversion", "TestNewToOld", "slsqp", None),
    ("tests.test_constraint_conversion", "TestNewToOldSLSQP", "slsqp", None),
    ("_trustregion_constr.tests.test_nested_minimize", None, "trust-constr", None),
    ("tests.test_optimize", None, "slsqp", "x_overwritten_user_function minimize_multiple_constraints"),
    ("tests.test_optimize", None, "trust-constr", "sparse_hessian"),
    ("tests.test_optimize", "TestOptimizeSimple", "slsqp", "minimize_tol_parameter minimize_callback_copies_array "
     "slsqp_respect_bounds nan_values duplicate_evaluations callback_stopiteration respect_maxiter"),
    ("tests.test_optimize", "TestOptimizeSimple", "trust-constr", "finite_differences_hess"),
]  # fmt: skip


def argument_sets(test, replaced):
    """Those of the test's own parametrization in which the method is the replaced one."""
    marks = [mark.args for mark in getattr(test, "pytestmark", []) if mark.name == "parametrize"]
    for values in itertools.product(*(values for _, values in marks)):
        arguments = dict(zip([name for name, _ in marks], values, strict=True))
        if str(arguments.get("method", replaced)).lower() == replaced:
            yield arguments


def collect():
    for path, class_name, replaced, names in SOURCES:
        try:
            module = importlib.import_module(f"scipy.optimize.{path}")
        except ImportError:  # An older SciPy has fewer files.
            continue
        owner = getattr(module, class_name) if class_name else module
        for name, test in vars(owner).items():
            is_wanted = name.startswith("test_") and (names is None or name[5:] in names.split())
            # A test of `fmin_slsqp` would pass without running our code.
            if is_wanted and name not in EXCLUDED and (names or "fmin_slsqp" not in inspect.getsource(test)):
                for number, arguments in enumerate(argument_sets(test, replaced)):
                    # The methods take turns at the 255 cases of this one. Seventeen problems make the turns vary.
                    for ours in [METHODS[number % len(METHODS)]] if "prob" in arguments else METHODS:
                        label = f"{ours}-{class_name}-{name}-{number}"
                        yield pytest.param(ours, module, owner, name, arguments, replaced, id=label)


@pytest.mark.parametrize(
    ("method", "module", "owner", "name", "arguments", "replaced"), list(collect()), indirect=["method"]
)
def test_scipy(method, monkeypatch, module, owner, name, arguments, replaced):
    if (method.__name__, name) in TOO_MANY_DIGITS:
        pytest.skip("It wants more digits than the tolerance")
    ours, runs = method, []

    def swapped(*args, method=None, **kwargs):
        if str(method).lower() not in (replaced, "none"):
            return minimize(*args, method=method, **kwargs)
        runs.append(ours)
        result = minimize(*args, method=ours, **kwargs)
        if replaced == "trust-constr":  # There 0 is the iteration limit, and 1 and 2 name its own stopping tests.
            result.status = -1 if result.success else 0
        return result

    monkeypatch.setattr(scipy.optimize, "minimize", swapped)
    monkeypatch.setattr(module, "minimize", swapped, raising=False)
    instance = owner() if inspect.isclass(owner) else owner
    getattr(instance, "setup_method", lambda: None)()
    try:
        getattr(instance, name)(**arguments)
    except (pytest.skip.Exception, pytest.xfail.Exception):
        pytest.skip("SciPy skips this combination")
    assert runs
