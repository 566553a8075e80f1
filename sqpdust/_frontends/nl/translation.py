"""From a file that has been read to a program."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix, Vector
from sqpdust._frontends.derivatives import Derivatives, Separation
from sqpdust._frontends.nl.graph import Graph, expressions
from sqpdust._frontends.nl.operators import DIVIDE, MINUS, NEGATIVE, PLUS, SUM, TIMES, Tree
from sqpdust._frontends.nl.reader import ON_CONSTRAINTS, ON_OBJECTIVES, ON_VARIABLES, Entries, NlFile
from sqpdust._frontends.program import Intervals, LinearTerms, Multipliers, Names, Program, ScalingFactors


@dataclass
class Terms:
    """Functions as sums. Each is its constant, plus its linear entries, plus the weighted trees that are its own."""

    constants: Vector
    linear: Entries
    trees: list[Tree] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    functions: list[int] = field(default_factory=list)

    def add(self, function: int, root: Tree, n: int) -> None:
        pending: list[tuple[Any, float]] = [(root, 1.0)]
        while pending:
            tree, weight = pending.pop()
            if type(tree) is float:
                self.constants[function] += weight * tree
            elif type(tree) is int and tree < n:
                self.linear.rows.append(function)
                self.linear.columns.append(tree)
                self.linear.values.append(weight)
            elif type(tree) is list and (summands := _summands(tree, weight)):
                pending += summands
            else:
                self.trees.append(tree)
                self.weights.append(weight)
                self.functions.append(function)

    def matrix(self, n: int) -> Matrix:
        rows, columns = (np.array(each, dtype=np.intp) for each in (self.linear.rows, self.linear.columns))
        return sparse.csr_array((np.array(self.linear.values), (rows, columns)), (self.constants.size, n))


class Translator:
    """It keeps the last derivatives, for a file that differs only in its numbers."""

    def __init__(self) -> None:
        self._last: tuple[Any, Derivatives] | None = None

    def program(self, file: NlFile, names: Callable[[], Names], objective: int | None) -> Program:
        """It takes the file apart. Without an objective, any feasible point will do."""
        n, m = file.header.variables, file.header.constraints
        width = max(n, 1)  # The methods need a variable, so a model that has fixed all of its own gets a fixed one.
        graph = Graph(n)
        for numbers in _stages(file):
            graph.define(numbers, [file.defined[i][0] for i in numbers])
        constraints, objectives = (
            Terms(np.zeros(m), file.jacobian),
            Terms(np.zeros(len(file.objectives)), file.gradients),
        )
        for i in sorted(file.constraints):
            constraints.add(i, file.constraints[i][0], n)
        linear = LinearTerms(0.0, np.zeros(width), constraints.matrix(width))
        if objective is not None:
            objectives.add(objective, file.objectives[objective][0], n)
            costs = objectives.matrix(width)[[objective]].toarray()[0]
            linear = linear._replace(constant=float(objectives.constants[objective]), costs=costs)
        if not all(np.isfinite(each).all() for each in (*linear[:2], linear.jacobian.data, constraints.constants)):
            raise ValueError("A constant or a coefficient of the model is not finite")
        trees = objectives.trees + constraints.trees
        graph.add(trees, list(range(len(trees))))

        nonlinear = linear.jacobian[: max(constraints.functions, default=-1) + 1]
        rows = np.repeat(np.arange(nonlinear.shape[0]), np.diff(nonlinear.indptr))
        owners = np.array(constraints.functions, dtype=np.intp)
        separation = Separation(graph.variables(), owners, rows, nonlinear.indices, nonlinear.shape)
        structure = graph.columns, [np.asarray(each).tolist() for each in separation]
        if self._last is None or self._last[0] != structure:
            self._last = structure, Derivatives(_function(graph, len(objectives.trees), len(trees)), separation)

        sense = -1.0 if objective is not None and file.maximizes[objective] else 1.0
        limits = file.limits or Intervals(np.zeros(0), np.zeros(0))
        return Program(
            derivatives=self._last[1],
            parameters=np.array(graph.constants + objectives.weights + constraints.weights),
            x0=np.zeros(width) if file.x0 is None or not n else file.x0,
            bounds=file.bounds if file.bounds and n else Intervals(np.zeros(1), np.zeros(1)),
            limits=Intervals(*(side - constraints.constants for side in limits)),
            names=names if n else lambda: names()._replace(variables=["nothing"]),
            linear=linear,
            sense=sense,
            multipliers=_multipliers(file, sense, width),
            scaling=_scaling(file, objective),
            integers=file.header.integers,
        )


def _summands(tree: list[Any], weight: float) -> list[tuple[Tree, float]]:
    """There are none if the tree is no weighted sum."""
    code, first, last = tree[0], tree[1], tree[-1]
    if code in (SUM, PLUS):
        return [(each, weight) for each in tree[:0:-1]]
    if code == NEGATIVE:
        return [(first, -weight)]
    if code == MINUS:
        return [(last, -weight), (first, weight)]
    if code == TIMES and type(first) is float:
        return [(last, weight * first)]
    if code in (TIMES, DIVIDE) and type(last) is float and last:
        return [(first, weight * last if code == TIMES else weight / last)]
    return []


def _stages(file: NlFile) -> list[list[int]]:
    """The defined variables that are used more than once, in groups that need only those before them.

    The others are moved to where they are used, so that their sums can be split into terms.
    """
    stages, earlier = defaultdict(list), dict[int, int]()  # The count of stages that must come before a use.
    for i in file.defined:
        earlier[i] = max((earlier[j] for j in file.needs[i]), default=0)
        if len(uses := file.uses[i]) == 1:
            node, position = uses[0]
            node[position] = file.defined[i][0]
        elif uses:
            stages[earlier[i]].append(i)
            earlier[i] += 1
    return [stages[stage] for stage in sorted(stages)]


def _function(graph: Graph, in_objective: int, count: int) -> Any:
    u, constants, weights = (ca.SX.sym("u", size) for size in (len(graph.copies), len(graph.constants), count))
    terms = weights * expressions(graph, u, constants)
    objective, in_constraints = ca.vertsplit(terms, [0, in_objective, count])
    return ca.Function("terms", [u, ca.vertcat(constants, weights)], [ca.densify(ca.sum1(objective)), in_constraints])


def _multipliers(file: NlFile, sense: float, n: int) -> Multipliers | None:
    sides = [file.suffixes.get((ON_VARIABLES, name)) for name in ("ipopt_zL_in", "ipopt_zU_in")]
    if file.duals is None or not file.duals.any():
        return None
    return Multipliers(-sense * file.duals, -sense * sum((each for each in sides if each is not None), np.zeros(n)))


def _scaling(file: NlFile, objective: int | None) -> ScalingFactors:
    """A factor of 0 is one that was not given."""
    found = (file.suffixes.get((on, "scaling_factor")) for on in (ON_VARIABLES, ON_CONSTRAINTS, ON_OBJECTIVES))
    variables, constraints, objectives = (
        None if each is None or not each.any() else np.where(each, np.abs(each), 1.0) for each in found
    )
    return ScalingFactors(
        variables, constraints, 1.0 if objectives is None or objective is None else objectives[objective]
    )
