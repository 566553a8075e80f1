"""The functions of an .nl file have the right values, and derivatives that agree with them."""

import math

import numpy as np
import pytest
from nl_files import nl
from scipy import sparse

pytest.importorskip("casadi")

from sqpdust._frontends.nl.reader import read_nl
from sqpdust._frontends.nl.translation import Translator


def functions_of(text):
    return Translator().program(read_nl(text.encode(), None), None, 0).functions


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def by_differences(function, x, h=1e-6):
    return np.transpose([(function(x + h * unit) - function(x - h * unit)) / (2 * h) for unit in np.eye(x.size)])


A, B, C = X = np.array([0.6, -2.375, 1.7])
UNARY = {37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh"}
UNARY |= {46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos", 13: "floor", 14: "ceil"}
TRUE, FALSE = "o22, v1, v0", "o29, v1, v0"
VALUES = {f"o{code}, v0": getattr(math, name)(A) for code, name in UNARY.items()} | {
    "o0, v0, v1": A + B,
    "o1, v0, v1": A - B,
    "o2, v0, v1": A * B,
    "o3, v0, v1": A / B,
    "o4, v1, v0": math.fmod(B, A),
    "o5, v0, v1": A**B,
    "o5, v1, n3": B**3,
    "o5, n2, v1": 2**B,
    "o6, v0, v1": A - B,
    "o6, v1, v0": 0,
    "o11, 3, v0, v1, v2": B,
    "o12, 3, v0, v1, v2": C,
    f"o12, 121, {'v1, ' * 57} o77, v2, {'v0, ' * 63}": C * C,
    "o15, v1": -B,
    "o16, v1": -B,
    "o48, v0, v1": math.atan2(A, B),
    "o52, v2": math.acosh(C),
    "o54, 5, v0, v1, v2, n1, v0": A + B + C + 1 + A,
    "o55, v1, v0": -3,
    "o56, v1, n2": -2.4,
    "o57, v1, n1": -2.4,
    "o58, v1, n1": -2.3,
    f"o59, 3, {TRUE}, {FALSE}, {TRUE}": 2,
    "o64, 3, n5, n-2, n2, n1, n-1, v1": 2 * -2 + 5 * (B + 2),
    "o64, 3, n5, n-2, n2, n1, n-1, v2": 2 - (C - 1),
    "o76, v0, n1.5": A**1.5,
    "o77, v1": B * B,
    "o78, n3, v1": 3**B,
    "o79, v1": 1 / (1 + math.exp(-B)),
    "o80, v1, n1.5": -((-B) ** 1.5),
}
CONDITIONS = {"o23, n1, n1": 1, "o22, n1, n1": 0, "o24, v0, v1": 0, "o28, v0, v1": 1, "o30, v0, v1": 1}
CONDITIONS |= {f"o20, {TRUE}, {FALSE}": 1, f"o21, {TRUE}, {FALSE}": 0, f"o34, {FALSE}": 1, f"o73, {FALSE}, {FALSE}": 1}
CONDITIONS |= {f"o70, 3, {TRUE}, {TRUE}, {FALSE}": 0, f"o71, 2, {FALSE}, {TRUE}": 1, f"o72, {TRUE}, {FALSE}, {TRUE}": 0}
CONDITIONS |= {f"o{code}, n1, o59, 2, {TRUE}, {TRUE}": holds for code, holds in ((62, 1), (63, 0), (66, 0), (67, 0))}
CONDITIONS |= {f"o{code}, n1, o59, 2, {TRUE}, {TRUE}": 1 for code in (68, 69)}
VALUES |= {f"o35, {condition}, v0, v2": A if holds else C for condition, holds in CONDITIONS.items()}


def assert_derivatives_agree(functions, x):
    v = np.random.default_rng(0).normal(size=functions.m)
    for found, function in (
        (functions.gradient(x), functions.objective),
        (functions.jacobian(x), functions.constraints),
        (functions.objective_hessian(x), functions.gradient),
        (functions.constraint_hessian(x, v), lambda x: v @ functions.jacobian(x)),
    ):
        assert dense(found) == pytest.approx(by_differences(function, x), rel=1e-5, abs=1e-6)


def test_every_operator():
    """Each is multiplied by a variable, so that it stands within a term."""
    rows = "".join(f"C{i}, o2, v2, {expression}, " for i, expression in enumerate(VALUES))
    functions = functions_of(nl(f"{rows} O0 0, n0, r, {'3, ' * len(VALUES)} b, 3, 3, 3", 3, len(VALUES)))
    assert dict(zip(VALUES, functions.constraints(X) / C, strict=True)) == pytest.approx(VALUES)
    assert_derivatives_agree(functions, X)


def drawn_expression(random, z, depth):
    """Its text and its value."""
    if not depth or random.random() < 0.15:
        j, constant = random.integers(len(z)), round(random.normal(), 2)
        return (f"v{j}", z[j]) if random.random() < 0.75 else (f"n{constant}", constant)
    code = random.choice([0, 1, 2, 2, 16, 41, 35, 54])
    count = {16: 1, 41: 1, 35: 4, 54: random.choice([3, 12])}.get(code, 2)
    texts, values = zip(*(drawn_expression(random, z, depth - 1) for _ in range(count)), strict=True)
    head, value = {
        0: ("o0", sum(values)),
        1: ("o1", values[0] - values[-1]),
        2: ("o2", values[0] * values[-1]),
        16: ("o16", -values[0]),
        41: ("o41", math.sin(values[0])),
        35: ("o35, o22", values[2 % count] if values[0] < values[1 % count] else values[-1]),
        54: (f"o54, {count}", sum(values)),
    }[code]
    return ", ".join([head, *texts]), value


@pytest.mark.parametrize("seed", range(12))
def test_drawn_models_with_defined_variables_and_long_sums(seed):
    random, n, m, defined, body = np.random.default_rng(seed), 5, 3, 2 * (seed % 4), ""
    z = list(x := random.normal(size=n))
    for j in range(n, n + defined):
        text, value = drawn_expression(random, z, 3)
        body += f"V{j} 2 0, 0 0.5, {j - 1} -0.25, o41, {text}, "
        z.append(0.5 * z[0] - 0.25 * z[-1] + math.sin(value))
    texts, values = zip(*(drawn_expression(random, z, 3) for _ in range(m + 1)), strict=True)
    body += "".join(f"C{i}, o2, v0, {texts[i]}, J{i} 1, {i} 2, " for i in range(m))
    functions = functions_of(nl(f"{body} O0 0, {texts[m]}, r, {'3, ' * m} b, {'3, ' * n} G0 1, 4 3", n, m, 1, defined))
    assert functions.objective(x) == pytest.approx(values[m] + 3 * x[4])
    assert functions.constraints(x) == pytest.approx(x[0] * np.array(values[:m]) + 2 * x[:m])
    assert_derivatives_agree(functions, x)


@pytest.mark.parametrize("logarithm", ["o43, v1", "v3", "o35, o29, v0, n0, o43, v1, n1"])
def test_a_branch_that_is_not_taken_may_be_undefined(logarithm):
    body = f"o35, o29, v1, n0, o2, v1, {logarithm}, o2, v1, o77, v0"
    functions = functions_of(nl(f"V3 0 0, o43, v1, C0, {body}, O0 0, {body}, r, 3, b, 3, 3, 3", 3, 1, defined=1))
    assert functions.objective(X) == pytest.approx(B * A * A)
    assert_derivatives_agree(functions, X)


def test_a_huge_dense_hessian_is_not_formed():
    n = 4000
    functions = functions_of(nl(f"O0 0, o77, o54, {n}, {''.join(f'v{j}, ' for j in range(n))} b, {'3, ' * n}", n))
    hessian = functions.objective_hessian(np.zeros(n))
    assert not sparse.issparse(hessian) and hessian @ np.ones(n) == pytest.approx(np.full(n, 2 * n))


def test_other_numbers_need_no_new_derivatives():
    translator, model = Translator(), "O0 0, o2, n{}, o41, o2, n{}, v0, b, 3, G0 1, 0 {}"
    first, second = (
        translator.program(read_nl(nl(model.format(*each), 1).encode(), None), None, 0) for each in ("234", "567")
    )
    assert first.functions is second.functions
    assert second.functions.objective(np.ones(1)) == pytest.approx(5 * math.sin(6) + 7)
