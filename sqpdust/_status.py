"""Why a run ended."""

from enum import IntEnum


class Status(IntEnum):
    """The `status` of a result. 0, 4, 8, 9 and 99 mean what they do in SLSQP."""

    SUCCESS = 0
    INFEASIBLE = 4
    STALLED = 8
    ITERATION_LIMIT = 9
    EVALUATION_LIMIT = 10
    TIME_LIMIT = 11
    UNBOUNDED = 12
    NOT_FINITE = 13
    CALLBACK = 99


Status.__module__ = "sqpdust"  # Stored results then load wherever this file may move.

MESSAGES = {
    Status.SUCCESS: "Optimization terminated successfully: x is feasible and stationary.",
    Status.INFEASIBLE: (
        "The constraints cannot be met near x: no small move lessens their violation. "
        "Call `sqpdust.explain(result)` to see which conflict, or try another `x0`."
    ),
    Status.STALLED: (
        "No step improves x, though it is not a solution. "
        "Check that the functions are smooth, or try another `x0`, an `x_scale` or a looser `tol`."
    ),
    Status.ITERATION_LIMIT: "Iteration limit reached. Raise `maxiter`, or go on from this x with `warm_start`.",
    Status.EVALUATION_LIMIT: "Evaluation limit reached. Raise `maxfev`, or pass `jac` to spare the differences.",
    Status.TIME_LIMIT: "Time limit reached. Raise `maxtime`, or go on from this x with `warm_start`.",
    Status.UNBOUNDED: (
        "The objective seems to fall without limit on the feasible set. Look for a missing bound or a wrong sign."
    ),
    Status.NOT_FINITE: (
        "The functions or their derivatives are not finite at any step tried from x. "
        "Add bounds or `keep_feasible` constraints that keep x where they are defined."
    ),
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}
WITHIN_THE_NOISE = (
    "Optimization terminated successfully: x is feasible and stationary as nearly as rounding or noise in the "
    "functions lets us tell: to about {precision:.1g} in `fun`, and {violation:.1g} in the constraints."
)
CONSTRAINT_LOST_IN_ERRORS = (
    "The run came to a point where a constraint's errors are too large to tell whether it holds, as near a pole. "
    "Add bounds that keep the variables away from there."
)
OUT_OF_MEASUREMENTS = (
    "No step improves x, and checks of it kept failing until they had cost more than the steps. "
    "Check that the functions are smooth, or try another `x0`, an `x_scale` or a looser `tol`."
)
INTERRUPTED = "{exception} ended the run. Go on from this x with `warm_start`."
ON_A_KINK = (
    "Optimization terminated successfully: x is feasible and on a kink, where a convex combination of the gradients "
    "near x is stationary."
)
BESIDE_A_JUMP = (
    "Optimization terminated successfully: x is feasible and no point nearby is better. "
    "A function jumps near x, so the gradient need not vanish there."
)
LEAST_ON_A_KINK = (
    "The constraints cannot be met near x: their violation is least there, on a kink. "
    "Call `sqpdust.explain(result)` to see which conflict, or try another `x0`."
)
NOT_FINITE_AT_START = "{culprit} is not finite at `x0`. Start from a point where every function is defined."
TOO_LARGE_AT_START = (
    "{culprit} is beyond 1e100 at `x0`, too large to compute with. Start nearer a solution, or rescale."
)
MOST_NAMES = 5  # Of variables, in a message.
CALLBACK_RETURNED_TRUE = "`callback` returned True, which asks to stop."


def without_effect(variables: tuple[int, ...]) -> str:
    """A sentence to add to a message, if there are variables on which nothing depends."""
    if not variables:
        return ""
    names = ", ".join(f"x[{j}]" for j in variables[:MOST_NAMES])
    if len(variables) > MOST_NAMES:
        names += f" and {len(variables) - MOST_NAMES} more"
    return f" Near this point `fun` does not depend on {names}, so other values would do as well."
