"""The options of every method, and the means by which a method declares its own."""

import math
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from sqpdust._problem.variables import real_array

# trust-constr's options for machinery that we do not have.
IGNORED = frozenset(
    ("barrier_tol", "initial_barrier_parameter", "initial_barrier_tolerance", "factorization_method", "sparse_jacobian")
)


class Kind(NamedTuple):
    text: str
    read: Callable[[Any], Any]  # Raises a bare TypeError or ValueError on a bad value.


class Option(NamedTuple):
    default: Any
    kind: Kind
    meaning: str
    published: Any  # The default under `as_published`.


def option(default: Any, kind: Kind, meaning: str, published: Any = None) -> Any:
    return Option(default, kind, meaning, default if published is None else published)


def number(text: str, admits: Callable[[float], bool], convert: Callable[[float], Any] = float) -> Kind:
    def read(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, (int, float, Real)):
            raise TypeError
        if not admits(float(value)):
            raise ValueError
        return convert(float(value))

    return Kind(text, read)


def choice(*names: str) -> Kind:
    def read(value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError
        return names[names.index(value)]

    return Kind("one of " + ", ".join(map(repr, names)), read)


def _instance(text: str, *types: Any) -> Kind:
    def read(value: Any) -> Any:
        if not isinstance(value, types):
            raise TypeError
        return value

    return Kind(text, read)


def _read_sizes(value: Any) -> Any:
    sizes = real_array(value, "")
    if sizes.ndim > 1 or not ((sizes > 0) & (sizes < np.inf)).all():
        raise ValueError
    return sizes


def _read_workers(value: Any) -> Any:
    if callable(value):
        return value
    if value is True:
        return 1
    return number("", lambda count: count.is_integer() and (count >= 1 or count == -1), int).read(value)


def _read_x_scale(value: Any) -> Any:
    return choice("auto").read(value) if isinstance(value, str) else _read_sizes(value)


COUNT = number(
    "a whole number, 0 or more", lambda x: x == math.inf or (x >= 0 and x.is_integer()), lambda x: int(min(x, 1e18))
)
# SLSQP takes any number for these.
LIMIT = number("a number, 0 or more", lambda x: x >= 0, lambda x: int(min(x, 1e18)))
LEVEL = _instance("an integer", int, Real, np.bool_)
FLAG = _instance("a bool", int, Real, np.bool_)
POSITIVE = number("a finite number above 0", lambda x: 0 < x < math.inf)
NOT_NEGATIVE = number("a finite number, 0 or more", lambda x: 0 <= x < math.inf)
FRACTION = number("a number between 0 and 1", lambda x: 0 < x < 1)
UP_TO_ONE = number("a number above 0, up to 1", lambda x: 0 < x <= 1)
ABOVE_ONE = number("a finite number above 1", lambda x: 1 < x < math.inf)
SIZES = Kind("a positive number, or one per variable", _read_sizes)


class Options:
    """The values for one run. Defaults live on the class, so a run pays only for the options it was given."""

    declared: ClassVar[dict[str, Option]] = {}

    def __init_subclass__(cls) -> None:
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Option)}
        cls.declared = cls.declared | own
        for name, declared in own.items():
            setattr(cls, name, declared.default)

    def __init__(self, given: Mapping[str, Any]) -> None:
        values, unknown = vars(self), []
        for name, value in given.items():
            if name not in self.declared:
                unknown += [] if name in IGNORED else [name]
            elif value is not None:
                kind = self.declared[name].kind
                try:
                    values[name] = kind.read(value)
                except (TypeError, ValueError) as error:
                    complaint = TypeError if isinstance(error, TypeError) else ValueError
                    raise complaint(f"Option `{name}` must be {kind.text}, not {value!r:.60}") from None
        if unknown:
            warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
        if values.get("as_published"):
            for name, declared in self.declared.items():
                values.setdefault(name, declared.published)


class CommonOptions(Options):
    maxiter: int = option(1000, LIMIT, "The most iterations.")
    maxfev: int | None = option(None, LIMIT, "The most calls of `fun`, differences included. `x0` is always evaluated.")
    maxtime: float | None = option(
        None,
        number("a number of seconds, 0 or more", lambda x: x >= 0),
        "The most time. It holds inside a subproblem too.",
    )
    gtol: float | None = option(
        None,
        NOT_NEGATIVE,
        "About the relative error in x, 1e-6 by default. If given, it also limits the errors in the functions.",
    )
    ftol: float | None = option(None, NOT_NEGATIVE, "SLSQP's name for `gtol`.")
    tol: float | None = option(None, NOT_NEGATIVE, "`minimize`'s name for `gtol`.")
    feasibility_tol: float | None = option(
        None, NOT_NEGATIVE, "The tolerance on each constraint: `gtol` if that is given, and otherwise 1e-8."
    )
    xtol: float = option(0.0, NOT_NEGATIVE, "A step shorter than this, relative to x, counts as no progress.")
    finite_diff: str = option(
        "auto",
        choice("auto", "2-point", "3-point", "cs"),
        "The scheme for missing derivatives. 'auto' starts forward, and goes central when that is too coarse.",
    )
    eps: Any = option(None, SIZES, "An absolute step for the differences.")
    finite_diff_rel_step: Any = option(None, SIZES, "A step for the differences, relative to each variable's size.")
    workers: Any = option(
        None,
        Kind("a number of processes, -1 for all, or a map-like callable", _read_workers),
        "Computes the differences of the objective and the constraints in parallel.",
    )
    x_scale: Any = option(
        "auto",
        Kind("'auto', a positive number, or one per variable", _read_x_scale),
        "The typical size of each variable.",
    )
    warm_start: Any = option(
        None,
        _instance("an earlier result", Mapping),
        "Its scaling, multipliers, penalty and curvature start this run. A mapping with `x` and `v` serves too.",
    )
    hess_inv: bool = option(
        False, FLAG, "Add the field `hess_inv`: the inverse Hessian of the Lagrangian along the active constraints."
    )
    initial_constr_penalty: float | None = option(
        None, POSITIVE, "The first weight on the violation, which is the reciprocal of `rho[0]`."
    )
    initial_tr_radius: float | None = option(None, POSITIVE, "The first trust radius, in scaled variables.")
    as_published: bool = option(
        False, FLAG, "Run the paper's algorithm with its constants, without scaling, corrections or escapes."
    )
    disp: int = option(False, FLAG, "Print a summary at the end. A number above 1 is a level, as for `verbose`.")
    iprint: int = option(1, LEVEL, "With `disp`: 1 prints the summary, and 2 a line per iteration too.")
    verbose: int = option(0, LEVEL, "1 prints the summary, 2 a line per iteration too, and 3 each check and recovery.")

    qp_solver = "auto"  # An option of the methods that declare it.

    def tolerance(self) -> float | None:
        return self.gtol if self.gtol is not None else self.ftol if self.ftol is not None else self.tol

    def verbosity(self) -> int:
        return max(self.verbose, 0 if not self.disp else self.iprint if self.disp == 1 else max(self.disp, self.iprint))
