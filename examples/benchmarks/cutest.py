"""CUTEst problems as CasADi expressions.

The problems are the S2MPJ translations (Gratton and Toint) that the `optiprofiler` package ships.
Their own evaluator is too slow to time a solver with, so each is traced once, checked and cached.
"""

import contextlib
import importlib.util
import io
import json
import operator
import os
import sys
from pathlib import Path
from typing import ClassVar

import casadi as ca
import numpy as np
from problem import Model

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "sqpdust-benchmarks"
S2MPJ = Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"
INFINITE = 1e19
# For each set, its problems and their best known values.
SETS = json.loads((Path(__file__).parent / "sets.json").read_text())


class Traced:
    """A scalar that records what is done to it. A branch on it follows `Traced.path`."""

    path: ClassVar[list] = []
    taken: ClassVar[list] = []

    def __init__(self, expression):
        self.expression = expression

    def item(self):
        return self

    def __bool__(self):
        for condition, choice in Traced.taken:
            if ca.is_equal(condition, self.expression, 3):
                return choice
        depth = len(Traced.taken)
        choice = Traced.path[depth] if depth < len(Traced.path) else True
        Traced.taken.append((self.expression, choice))
        return choice


def _plain(value):
    if isinstance(value, np.ndarray):
        value = value.flat[0]
    return value.expression if isinstance(value, Traced) else float(value)


def _teach_arithmetic():
    for name in ["add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge", "eq", "ne"]:
        op = getattr(operator, name)
        setattr(Traced, f"__{name}__", lambda a, b, op=op: Traced(op(a.expression, _plain(b))))
        setattr(Traced, f"__r{name}__", lambda a, b, op=op: Traced(op(_plain(b), a.expression)))
    same_names = ["sin", "cos", "tan", "exp", "log", "log10", "sqrt", "sinh", "cosh", "tanh", "erf"]
    unary = {name: getattr(ca, name) for name in same_names}
    unary |= {"arcsin": ca.asin, "arccos": ca.acos, "arctan": ca.atan, "__abs__": ca.fabs}
    unary |= {"__neg__": operator.neg, "__pos__": lambda e: e}
    for name, op in unary.items():
        setattr(Traced, name, lambda a, op=op: Traced(op(a.expression)))
    Traced.arctan2 = lambda a, b: Traced(ca.atan2(a.expression, _plain(b)))


_teach_arithmetic()


class TracingNumpy:
    def __getattr__(self, name):
        return getattr(np, name)

    @staticmethod
    def zeros(shape, **_):
        return np.zeros(shape, dtype=object)

    @staticmethod
    def erf(value):
        return Traced(ca.erf(_plain(value)))


def _every_branch(call, path=()):
    """The value of `call()` as one expression over all the branches it can take."""
    if len(path) > 8:
        raise NotImplementedError("too many branches")
    Traced.path, Traced.taken = list(path), []
    try:
        value = _plain(call())
    except UnboundLocalError:  # No x takes this combination of branches.
        value = 0.0
    if len(Traced.taken) == len(path):
        return value
    condition = Traced.taken[len(path)][0]
    return ca.if_else(condition, _every_branch(call, (*path, True)), _every_branch(call, (*path, False)))


def _entry(source, table, index, default):
    values = getattr(source, table, ())
    return default if index >= len(values) or values[index] is None else values[index]


def _trace(source):
    x = ca.SX.sym("x", source.n)
    variables = np.empty((source.n, 1), dtype=object)
    variables[:, 0] = [Traced(entry) for entry in ca.vertsplit(x)]
    linear = source.A.tocsr() if hasattr(source, "A") else None

    def element(index):
        function = getattr(source, source.elftype[index])
        inputs = variables[np.array(list(source.elvar[index]), dtype=int)]
        return _every_branch(lambda: function(source, 1, inputs, index))

    def group(index):
        total = ca.SX(-_plain(_entry(source, "gconst", index, 0.0)))
        if linear is not None and index < linear.shape[0]:
            row = slice(*linear.indptr[index : index + 2])
            for column, value in zip(linear.indices[row], linear.data[row], strict=True):
                total += float(value) * variables[column, 0].expression
        weights = _entry(source, "grelw", index, None)
        for position, member in enumerate(_entry(source, "grelt", index, ())):
            total += (1.0 if weights is None else float(weights[position])) * element(int(member))
        kind = _entry(source, "grftype", index, "TRIVIAL")
        if kind != "TRIVIAL":
            inner = Traced(total)
            total = _every_branch(lambda: getattr(source, kind)(source, 1, inner, index))
        scale = _plain(_entry(source, "gscale", index, 1.0))
        return total / (scale if abs(scale) > 1e-15 else 1.0)

    f = sum((group(int(index)) for index in getattr(source, "objgrps", ())), ca.SX(0))
    if hasattr(source, "H"):
        f += 0.5 * ca.dot(x, ca.mtimes(ca.DM(source.H.tocsc()), x))
    c = ca.vertcat(ca.SX(0, 1), *[group(int(index)) for index in getattr(source, "congrps", ())])
    return ca.Function("model", [x], [f, c])


def _check(function, source):
    """Hold the traced values against S2MPJ's own, near the starting point."""
    x = source.x0 + 1e-2 * np.random.default_rng(0).random(source.x0.shape)
    x = np.clip(x, source.xlower, source.xupper).astype(float)
    f, c = (value.full() for value in function(x))
    if len(getattr(source, "objgrps", ())) or hasattr(source, "H"):
        np.testing.assert_allclose(f.item(), source.fx(x), rtol=1e-7, atol=1e-9)
    if c.size:
        np.testing.assert_allclose(c, source.cx(x), rtol=1e-7, atol=1e-9)


def _build(name, sizes):
    sys.path.insert(0, str(S2MPJ / "src"))
    text = (S2MPJ / "src" / "python_problems" / f"{name}.py").read_text()
    native, tracing = {}, {}
    exec(text, native)
    exec(text.replace("import numpy as np", "pass").replace("special.erf", "np.erf"), tracing)
    tracing.update(np=TracingNumpy(), to_scalar=lambda v: v.flat[0] if isinstance(v, np.ndarray) else v)
    source = native[name](*sizes)
    source.getglobs()
    traced = object.__new__(tracing[name])
    vars(traced).update(vars(source))
    function = _trace(traced)
    _check(function, source)
    arrays = {}
    for key, table in {"cl": "clower", "cu": "cupper", "xl": "xlower", "xu": "xupper", "x0": "x0"}.items():
        values = np.asarray(getattr(source, table, ()), dtype=float).ravel()
        arrays[key] = np.where(abs(values) >= INFINITE, np.copysign(np.inf, values), values)
    return function, arrays


def load(spec):
    """The problem `NAME`, or `NAME-size-size...` for one that takes size parameters."""
    file = CACHE / f"{spec}.npz"
    if not file.exists():
        name, *sizes = spec.split("-")
        with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            function, arrays = _build(name, [int(size) for size in sizes])
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = CACHE / f"{spec}.{os.getpid()}.npz"
        np.savez_compressed(partial, function=function.serialize().encode(), **arrays)
        partial.rename(file)
    stored = dict(np.load(file))
    function = ca.Function.deserialize(stored.pop("function").item().decode())
    x = ca.SX.sym("x", function.size1_in(0))
    return Model(x, *function(x), **stored)
