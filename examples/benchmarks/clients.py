"""Other libraries' own tests, as they are and with `dust` in the place of SLSQP and trust-constr."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import geometric_mean, print_table

SUITES = {
    "openmdao": ["openmdao.drivers.tests.test_scipy_optimizer"],
    "arch": ["arch.tests.univariate.test_mean"],
    "control": ["control.tests.optimal_test", "control.tests.flatsys_test"],
}
# These ask for a warning of SLSQP's own, or for a failure of it.
IGNORED = ("test_optimal_logging", "test_no_variance")


def run_suite(modules, method):
    """Whether each test passed, and each call of `minimize` by its test and its number there."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.jsonl"
        settings = {
            "SWAP": method,
            "SWAP_LOG": str(log),
            "PYTHONPATH": str(Path(__file__).parent),
            "MPLBACKEND": "Agg",
            "OPENBLAS_NUM_THREADS": "1",
            "OPENMDAO_REPORTS": "0",
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        command = [sys.executable, "-m", "pytest", "-q", "--timeout=120", "-p", "swap", "--pyargs", *modules]
        output = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True)
        if not log.exists():
            sys.exit(output.stdout + output.stderr)
        rows = [json.loads(line) for line in log.read_text().splitlines()]
    passed = {}
    for row in rows:
        if "passed" in row:
            passed[row["test"]] = passed.get(row["test"], True) and row["passed"]
    return passed, {(row["test"], row["call"]): row for row in rows if "call" in row}


def _figures(modules):
    (passed, before), (passes, after) = (run_suite(modules, method) for method in ("", "dust"))
    pairs = [
        (old, after[key])
        for key, old in before.items()
        if key in after and np.isclose(old["start"], after[key]["start"])
    ]
    solved = [(old, new) for old, new in pairs if old["success"]]
    both = [(old, new) for old, new in solved if new["success"]]
    broken = [test for test in passed if passed[test] and not passes.get(test) and not test.endswith(IGNORED)]
    gaps = np.array([(new["fun"] - old["fun"]) / (1e-4 * abs(old["fun"]) + 1e-6) for old, new in both])
    ratios = [
        geometric_mean([new[key] / old[key] for old, new in both if old[key] and new[key]])
        for key in ("nfev", "seconds")
    ]
    return (
        sum(passed.values()),
        len(broken),
        len(solved),
        len(solved) - len(both),
        sum(gaps > 1),
        sum(gaps < -1),
        *ratios,
    )


def clients():
    """The tests of OpenMDAO, arch and python-control."""
    headings = ["", "tests", "broken", "solves", "lost", "worse", "better", "calls", "time"]
    print_table("`dust` in SciPy's place", headings, [[name, *_figures(each)] for name, each in SUITES.items()])
