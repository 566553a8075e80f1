"""A model's functions as sums of narrow terms.

Each sum is a constant, plus a linear part, plus weighted nonlinear terms. A defined variable is a sum too, and so is a
long sum within a term: these are the intermediate variables, which are numbered after the model's own. Every term then
has few variables, even in `T * sum(u**2)` or `(a @ x - b)**2`, where CasADi would take minutes for the Hessian.
"""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from sqpdust._arrays import Matrix
from sqpdust._frontends.nl.operators import DIVIDE, MAXIMUM, MINIMUM, MINUS, NEGATIVE, PLUS, SUM, TIMES, Tree
from sqpdust._frontends.nl.reader import MOST_NESTING, Entries, NlFile

MOST_OPERANDS = 10  # Of a sum, a minimum or a maximum within a term.
OBJECTIVE = 0  # Its row. The constraints follow, and then the intermediate variables.


class Sums:
    """It takes the file's trees apart."""

    def __init__(self, file: NlFile, objective: int | None) -> None:
        self._n, self.first_intermediate = file.header.variables, 1 + file.header.constraints
        self.constants = [0.0] * (self.first_intermediate + file.header.defined_variables)
        self.terms: dict[int, list[tuple[Tree, float]]] = defaultdict(list)  # Each row's, with their weights.
        self._needs: dict[int, set[int]] = defaultdict(set)  # The rows of the intermediate variables that each uses.
        self._linear = Entries([1 + i for i in file.jacobian.rows], file.jacobian.columns, file.jacobian.values)
        self._pending = [(1 + i, tree) for i, tree in file.constraints.items()]
        self._pending += [(self._row_of(j), tree) for j, tree in file.defined.items()]
        if objective is not None:
            self._pending.append((OBJECTIVE, file.objectives[objective]))
            for i, j, value in zip(file.gradients.rows, file.gradients.columns, file.gradients.values, strict=True):
                if i == objective:
                    self._add_linear(OBJECTIVE, j, value)
        while self._pending:
            self._add(*self._pending.pop())

    def linear_parts(self, columns: int) -> Matrix:
        places = (np.array(each, dtype=np.intp) for each in (self._linear.rows, self._linear.columns))
        return sparse.csr_array((np.array(self._linear.values), tuple(places)), (len(self.constants), columns))

    def nonlinear_constraints(self) -> int:
        """Those after so many are linear."""
        return max((row for row in (*self.terms, *self._needs) if row < self.first_intermediate), default=0)

    def stages(self) -> list[list[int]]:
        """The rows of the intermediate variables, in groups that need only the groups before them."""
        rows = range(self.first_intermediate, len(self.constants))
        order, stages = TopologicalSorter({row: self._needs.get(row, ()) for row in rows}), list[list[int]]()
        order.prepare()
        while ready := sorted(order.get_ready()):
            order.done(*ready)
            stages.append(ready)
        if len(stages) > MOST_NESTING:
            raise ValueError(f"the defined variables are nested deeper than the limit of {MOST_NESTING}")
        return stages

    def _add(self, row: int, root: Tree) -> None:
        for tree, weight in _summands(root):
            if type(tree) is float:
                self.constants[row] += weight * tree
            elif type(tree) is int:
                self._add_linear(row, tree, weight)
            else:
                self.terms[row].append((tree, weight))
                self._narrow(row, tree)

    def _add_linear(self, row: int, j: int, coefficient: float) -> None:
        self._linear.rows.append(row)
        self._linear.columns.append(j)
        self._linear.values.append(coefficient)
        self._note_use(row, j)

    def _narrow(self, row: int, term: Any) -> None:
        """Put a new intermediate variable in the place of each long sum, and of each part of a long list."""
        pending = [term]
        while pending:
            if type(node := pending.pop()) is int:
                self._note_use(row, node)
            elif type(node) is list:
                while node[0] in (MINIMUM, MAXIMUM) and len(node) > 1 + MOST_OPERANDS:
                    starts = range(1, len(node), MOST_OPERANDS)
                    node[1:] = [self._new_intermediate([node[0], *node[i : i + MOST_OPERANDS]]) for i in starts]
                for position in range(1, len(node)):
                    if _is_a_long_sum(node[position]):
                        node[position] = self._new_intermediate(node[position])
                pending += node[1:]

    def _new_intermediate(self, tree: Tree) -> int:
        self._pending.append((len(self.constants), tree))
        self.constants.append(0.0)
        return self._n + len(self.constants) - 1 - self.first_intermediate

    def _note_use(self, row: int, j: int) -> None:
        if j >= self._n:
            self._needs[row].add(self._row_of(j))

    def _row_of(self, j: int) -> int:
        return self.first_intermediate + j - self._n


def _is_a_long_sum(tree: Tree) -> bool:
    is_a_sum = type(tree) is list and tree[0] in (SUM, PLUS, MINUS)
    return is_a_sum and any(islice(_summands(tree), MOST_OPERANDS, None))


def _summands(root: Tree) -> Iterator[tuple[Any, float]]:
    """With their weights, from left to right."""
    pending: list[tuple[Any, float]] = [(root, 1.0)]
    while pending:
        tree, weight = pending.pop()
        code = tree[0] if type(tree) is list else None
        if code in (SUM, PLUS):
            pending += [(each, weight) for each in tree[:0:-1]]
        elif code == NEGATIVE:
            pending.append((tree[1], -weight))
        elif code == MINUS:
            pending += [(tree[2], -weight), (tree[1], weight)]
        elif code == TIMES and type(tree[1]) is float:
            pending.append((tree[2], weight * tree[1]))
        elif code in (TIMES, DIVIDE) and type(tree[2]) is float and tree[2]:
            pending.append((tree[1], weight * tree[2] if code == TIMES else weight / tree[2]))
        elif code == TIMES and type(left := tree[1]) is list and left[0] == TIMES and type(left[1]) is float:
            pending.append(([TIMES, left[2], tree[2]], weight * left[1]))  # Pyomo writes a x y as (a x) y.
        else:
            yield tree, weight
