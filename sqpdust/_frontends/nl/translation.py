"""From a file that has been read to a program."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sqpdust._frontends.nl.functions import Numbers, SeparableFunctions, Stage
from sqpdust._frontends.nl.graph import graph_of
from sqpdust._frontends.nl.reader import ON_CONSTRAINTS, ON_OBJECTIVES, ON_VARIABLES, NlFile
from sqpdust._frontends.nl.sums import Sums
from sqpdust._frontends.program import Intervals, Names, Program, ScalingFactors


class Translator:
    """It keeps the last derivatives, for a file that differs only in its numbers."""

    def __init__(self) -> None:
        self._last: tuple[Any, SeparableFunctions] | None = None

    def program(self, file: NlFile, names: Callable[[], Names], objective: int | None) -> Program:
        """It takes the file apart. Without an objective, any feasible point will do."""
        n, m, sums = file.header.variables, file.header.constraints, Sums(file, objective)
        constants, nonlinear = np.array(sums.constants), sums.nonlinear_constraints()
        linear = sums.linear_parts(n + constants.size - sums.first_intermediate)
        if not (np.isfinite(constants).all() and np.isfinite(linear.data).all()):
            raise ValueError("a constant or a coefficient of the model is not finite")
        limits = Intervals(*(side - constants[1 : 1 + m] for side in file.limits))
        constants[1 : 1 + m] = 0
        sense = -1.0 if objective is not None and file.maximizes[objective] else 1.0
        return Program(
            functions=self._functions(n, sums, constants, linear, nonlinear),
            x0=np.full(n, np.nan) if file.x0 is None else file.x0,
            bounds=file.bounds,
            limits=limits,
            names=names,
            linear_constraints=linear[1 + nonlinear : 1 + m, :n],
            sense=sense,
            multipliers=np.zeros(m) if file.duals is None else -sense * file.duals,
            scaling=_scaling(file, objective),
            integers=file.header.integers,
        )

    def _functions(self, n: int, sums: Sums, constants: Any, linear: Any, nonlinear: int) -> SeparableFunctions:
        """Of all sums but the linear constraints."""
        kept = np.r_[: 1 + nonlinear, sums.first_intermediate : constants.size]
        stages, weights, within_terms, linear = [], list[float](), list[float](), linear[kept]
        for rows in (*sums.stages(), list(range(1 + nonlinear))):
            terms = [(i, *term) for i, row in enumerate(rows) for term in sums.terms.get(row, ())]
            graph = graph_of([tree for _, tree, _ in terms], within_terms)
            stages.append(Stage(kept.searchsorted(rows).tolist(), [owner for owner, _, _ in terms], graph))
            weights += [weight for _, _, weight in terms]
        structure = n, stages, linear.indptr.tobytes(), linear.indices.tobytes()
        if self._last is None or self._last[0] != structure:
            self._last = structure, SeparableFunctions(n, stages, linear)
        self._last[1].load(Numbers(constants[kept], linear, np.array(weights), np.array(within_terms)))
        return self._last[1]


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Expression trees are millions of lists without a cycle. Searching them again and again doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _scaling(file: NlFile, objective: int | None) -> ScalingFactors:
    """A factor of 0 is one that was not given."""
    found = (file.scaling_factors.get(on) for on in (ON_VARIABLES, ON_CONSTRAINTS, ON_OBJECTIVES))
    variables, constraints, objectives = (
        None if each is None or not each.any() else np.where(each, np.abs(each), 1.0) for each in found
    )
    return ScalingFactors(
        variables, constraints, 1.0 if objectives is None or objective is None else objectives[objective]
    )
