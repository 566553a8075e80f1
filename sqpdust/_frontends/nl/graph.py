"""From expression trees to CasADi's expressions.

A call of CasADi from Python costs as much as a hundred of its operations. So all nodes of one depth and operator are
built in one call. The constants become parameters, so that a model with other data has the same graph.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from sqpdust._frontends.nl.operators import IF, LISTED, OPERATORS, POWER, Tree

CONSTANT, VARIABLE, CONSTANT_POWER = -1, -2, -3  # Kinds of node, beside the operators' codes.


class NodeGroup(NamedTuple):
    """Nodes of one depth and kind. Their operands stand together on the next level, in the order of the groups."""

    kind: int
    places: list[int]  # On their level.
    data: list[Any]  # For each: a leaf's position among its kind, a list's length, or an exponent.


Level = list[NodeGroup]


class Graph(NamedTuple):
    """A column of trees, without the values of their constants. Each tree has its own copies of its variables."""

    levels: list[Level]
    constants: int
    variables: list[int]  # The one that each copy stands for.
    owners: list[int]  # The tree that has each copy.


def graph_of(trees: list[Any], constants: list[float]) -> Graph:
    """The values of the constants are appended to `constants`."""
    levels, owners, first, copies = list[Level](), list(range(len(trees))), len(constants), dict[Any, int]()
    while trees:
        level, operands, their_owners = [], list[Tree](), list[int]()
        for kind, places in _by_kind(trees).items():
            nodes, own = [trees[i] for i in places], [owners[i] for i in places]
            if kind == CONSTANT:
                data = list(range(len(constants) - first, len(constants) - first + len(nodes)))
                constants += nodes
            elif kind == VARIABLE:
                data = [copies.setdefault(key, len(copies)) for key in zip(own, nodes, strict=True)]
            elif (count := _operands_each(kind)) == LISTED:
                data = [len(node) - 1 for node in nodes]
                operands += [operand for node in nodes for operand in node[1:]]
                their_owners += np.repeat(own, data).tolist()
            else:
                data = [node[2] for node in nodes] if kind == CONSTANT_POWER else []
                operands += [node[position] for position in range(1, count + 1) for node in nodes]
                their_owners += own * count
            level.append(NodeGroup(kind, places, data))
        levels.append(level)
        trees, owners = operands, their_owners
    return Graph(levels, len(constants) - first, [j for _, j in copies], [owner for owner, _ in copies])


def expressions(graph: Graph, u: Any, constants: Any) -> Any:
    """The column of the trees' values, where u are the copies of the variables."""
    levels, leaves = graph.levels, {CONSTANT: constants, VARIABLE: u}
    if not levels:
        return ca.SX(0, 1)
    values = _values(levels, leaves, None)
    if any(group.kind == IF for level in levels for group in level):
        values = _values(levels, leaves, _conditions(levels, values))
    return values[0]


def _by_kind(trees: list[Any]) -> dict[int, list[int]]:
    places = defaultdict(list)
    for i, tree in enumerate(trees):
        if type(tree) is list:
            # CasADi expands a known power into products, and needs no logarithm to differentiate it.
            places[CONSTANT_POWER if tree[0] == POWER and type(tree[2]) is float else tree[0]].append(i)
        else:
            places[CONSTANT if type(tree) is float else VARIABLE].append(i)
    return places


def _values(levels: list[Level], leaves: dict[int, Any], conditions: list[Any] | None) -> list[Any]:
    """Those of each level, which are built from the deepest up."""
    values: list[Any] = [None] * (len(levels) + 1)
    for depth in reversed(range(len(levels))):
        values[depth], start = ca.SX.zeros(_size(levels[depth])), 0
        for group in levels[depth]:
            kind, places, data = group
            if kind in leaves:
                found = leaves[kind][data, 0]
                if conditions and kind == VARIABLE:
                    found = ca.if_else(conditions[depth][places, 0], found, 0)
            else:
                end = start + _operand_total(group)
                found, start = _applied(group, values[depth + 1][start:end, 0]), end
            values[depth][places, 0] = found
    return values


def _conditions(levels: list[Level], values: list[Any]) -> list[Any]:
    """Whether each node is in a branch that is taken.

    The other branch may be NaN, as the logarithm is in `if x > 0 then x * log(x)`, and reverse differentiation
    multiplies that by 0. A switch on each of the branch's variables stops the NaN there.
    """
    conditions = [ca.SX.ones(_size(levels[0]))]
    for level, below in zip(levels[:-1], values[1:], strict=False):
        parts, start = [], 0
        for group in level:
            own, count = conditions[-1][group.places, 0], len(group.places)
            if group.kind == IF:
                is_true = ca.ne(below[start : start + count, 0], 0)
                parts += [own, own * is_true, own * (1 - is_true)]
            elif _operands_each(group.kind) == LISTED:
                parts.append(own[np.repeat(np.arange(count), group.data).tolist(), 0])
            else:
                parts += [own] * _operands_each(group.kind)
            start += _operand_total(group)
        conditions.append(ca.vertcat(*parts))
    return conditions


def _applied(group: NodeGroup, operands: Any) -> Any:
    kind, places, data = group
    if kind == CONSTANT_POWER:
        return operands ** ca.DM(data)
    count, apply = OPERATORS[kind]
    if count != LISTED:
        return apply(*(operands[k * len(places) : (k + 1) * len(places), 0] for k in range(count)))
    # Join neighbours within each list, until one operand is left of each.
    lengths = np.array(data)
    while lengths.max() > 1:
        within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        seconds = np.flatnonzero(within % 2)
        firsts = (seconds - 1).tolist()
        operands[firsts, 0] = apply(operands[firsts, 0], operands[seconds.tolist(), 0])
        operands, lengths = operands[np.flatnonzero(within % 2 == 0).tolist(), 0], (lengths + 1) // 2
    return operands


def _operands_each(kind: int) -> int:
    return 1 if kind == CONSTANT_POWER else OPERATORS[kind].operands if kind in OPERATORS else 0


def _operand_total(group: NodeGroup) -> int:
    count = _operands_each(group.kind)
    return sum(group.data) if count == LISTED else count * len(group.places)


def _size(level: Level) -> int:
    return sum(len(group.places) for group in level)
