"""What `disp` and `verbose` print."""

from scipy.optimize import OptimizeResult

HEADER = f"{'nit':>5} {'nfev':>7} {'fun':>15} {'maxcv':>9} {'optimality':>10} {'rho':>9} {'step':>9} {'sub nit':>7}"
SUMMARY = """{message} (status {status:d})
    Function value: {fun:.10g}    Violation: {maxcv:.2e}    Optimality: {optimality:.2e}
    Iterations: {nit}    Function evaluations: {nfev}    Gradient evaluations: {njev}"""


def print_iteration(nit: int, row: tuple[float, ...]) -> None:
    fun, maxcv, optimality, step, rho, _, subproblem_nit, nfev = row
    if nit == 0:
        print(HEADER)
    print(
        f"{nit:5} {nfev:7} {fun:15.8g} {maxcv:9.2e} {optimality:10.2e} {rho:9.2e} {step:9.2e} {subproblem_nit:7}",
        flush=True,
    )


def print_summary(result: OptimizeResult) -> None:
    print(SUMMARY.format_map(result))
