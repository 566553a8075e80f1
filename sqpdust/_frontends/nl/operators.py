"""The operators of the format, by their codes, as CasADi's operations on columns of operands."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import casadi as ca

# A float is a constant, an int the number of a variable, and a list an operator's code followed by its operands.
Tree: TypeAlias = float | int | list[Any]

PLUS, MINUS, TIMES, DIVIDE, POWER, MINIMUM, MAXIMUM, NEGATIVE, IF, SUM, PIECEWISE = (
    0,
    1,
    2,
    3,
    5,
    11,
    12,
    16,
    35,
    54,
    64,
)
LISTED = -1  # The file gives the number of operands.


class NlOperator(NamedTuple):
    operands: int
    apply: Callable[..., Any]  # For a list, the operation that joins two of its operands.


def _truncated(a: Any) -> Any:
    return ca.sign(a) * ca.floor(ca.fabs(a))


def _rounded(a: Any, decimals: Any) -> Any:
    return ca.sign(a) * ca.floor(ca.fabs(a) * 10**decimals + 0.5) / 10**decimals


def _to_precision(a: Any, digits: Any) -> Any:
    return _rounded(a, digits - 1 - ca.floor(ca.log10(ca.fabs(a) + ca.eq(a, 0))))


def _signed_power(a: Any, b: Any) -> Any:
    return ca.sign(a) * ca.fabs(a) ** b


OPERATORS = {
    PLUS: NlOperator(2, operator.add),
    MINUS: NlOperator(2, operator.sub),
    TIMES: NlOperator(2, operator.mul),
    DIVIDE: NlOperator(2, operator.truediv),
    4: NlOperator(2, ca.fmod),
    POWER: NlOperator(2, operator.pow),
    6: NlOperator(2, lambda a, b: ca.fmax(a - b, 0)),  # less
    MINIMUM: NlOperator(LISTED, ca.fmin),
    MAXIMUM: NlOperator(LISTED, ca.fmax),
    13: NlOperator(1, ca.floor),
    14: NlOperator(1, ca.ceil),
    15: NlOperator(1, ca.fabs),
    NEGATIVE: NlOperator(1, operator.neg),
    20: NlOperator(2, ca.logic_or),
    21: NlOperator(2, ca.logic_and),
    22: NlOperator(2, ca.lt),
    23: NlOperator(2, ca.le),
    24: NlOperator(2, ca.eq),
    28: NlOperator(2, ca.ge),
    29: NlOperator(2, ca.gt),
    30: NlOperator(2, ca.ne),
    34: NlOperator(1, ca.logic_not),
    IF: NlOperator(3, ca.if_else),
    37: NlOperator(1, ca.tanh),
    38: NlOperator(1, ca.tan),
    39: NlOperator(1, ca.sqrt),
    40: NlOperator(1, ca.sinh),
    41: NlOperator(1, ca.sin),
    42: NlOperator(1, ca.log10),
    43: NlOperator(1, ca.log),
    44: NlOperator(1, ca.exp),
    45: NlOperator(1, ca.cosh),
    46: NlOperator(1, ca.cos),
    47: NlOperator(1, ca.atanh),
    48: NlOperator(2, ca.atan2),
    49: NlOperator(1, ca.atan),
    50: NlOperator(1, ca.asinh),
    51: NlOperator(1, ca.asin),
    52: NlOperator(1, ca.acosh),
    53: NlOperator(1, ca.acos),
    SUM: NlOperator(LISTED, operator.add),
    55: NlOperator(2, lambda a, b: _truncated(a / b)),  # div
    56: NlOperator(2, _to_precision),
    57: NlOperator(2, _rounded),
    58: NlOperator(2, lambda a, decimals: _truncated(a * 10**decimals) / 10**decimals),
    59: NlOperator(LISTED, operator.add),  # count, of operands that are 0 or 1
    62: NlOperator(2, ca.le),  # atleast
    63: NlOperator(2, ca.ge),  # atmost
    66: NlOperator(2, ca.eq),  # exactly
    67: NlOperator(2, ca.gt),  # not atleast
    68: NlOperator(2, ca.lt),  # not atmost
    69: NlOperator(2, ca.ne),  # not exactly
    70: NlOperator(LISTED, ca.logic_and),  # forall
    71: NlOperator(LISTED, ca.logic_or),  # exists
    72: NlOperator(3, ca.if_else),  # implies, else
    73: NlOperator(2, lambda a, b: ca.eq(ca.logic_not(a), ca.logic_not(b))),  # if and only if
    76: NlOperator(2, operator.pow),  # with a constant exponent
    77: NlOperator(1, lambda a: a**2),
    78: NlOperator(2, operator.pow),  # with a constant base
    79: NlOperator(1, lambda a: (1 + ca.tanh(a / 2)) / 2),  # logistic, in a form that cannot overflow
    80: NlOperator(2, _signed_power),
}
LACKING = {60: "numberof", 61: "numberof", 65: "if-then-else on strings", 74: "alldiff", 75: "!alldiff"}


def piecewise_linear(slopes: list[float], breakpoints: list[float], argument: Tree) -> Tree:
    """The function with these slopes between the breakpoints that is 0 at 0, in other operators."""
    terms: list[Tree] = [[TIMES, slopes[0], argument]]
    for before, after, breakpoint_ in zip(slopes, slopes[1:], breakpoints, strict=False):
        beyond = [MINUS, [MAXIMUM, argument, breakpoint_], max(breakpoint_, 0.0)]
        terms.append([TIMES, after - before, beyond])
    return [SUM, *terms]
