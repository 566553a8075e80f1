"""Backtracking on a merit function, along a step that a second-order correction may bend."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sqpdust._arrays import EPS, Vector
from sqpdust._evaluation.validity import is_invalid
from sqpdust._scaled.problem import Point, Problem
from sqpdust._vectors import largest

SHORTEST_CUT, DEEPEST_CUT = 0.1, 1e-4  # The second once two parabolas agree.
SHORT_OF_A_POLE = 0.9
OVERSTATEMENT = 0.2
MOST_CORRECTIONS, CONTRACTION = 4, 0.25


class Rule(Protocol):
    sufficient_decrease: float
    backtracking_factor: float
    as_published: bool


class Merit(Protocol):
    def gain(self, point: Point, trial: Point) -> float:
        """How much better `trial` is: minus infinity if it is out of the question."""

    def excuses(self, point: Point, shortfall: float) -> bool:
        """Whether rounding or noise may account for a gain that falls this much short."""


@dataclass(slots=True)
class Found:
    point: Point
    length: float  # As a share of the step.
    full_gain: float  # At the full step.


def backtrack(
    problem: Problem,
    point: Point,
    d: Vector,
    predicted: float,
    merit: Merit,
    rule: Rule,
    correct: Callable[[Point], Vector | None] | None = None,
    shortest: float = 0.0,
    refit: Callable[[Point], Vector | None] | None = None,
) -> Found | None:
    """A differentiated point along d that gains a share of `predicted`, or None.

    `correct` may offer other steps in view of a rejected full one; the search then follows the
    parabola that leaves along d and ends there. A point where a value or a derivative is not finite
    is rejected like any other. `refit` may offer a better step in view of an accepted full one.
    """
    length, bend, lowest = 1.0, None, math.inf
    corrections, violation = 0, math.inf
    trial = problem.evaluate(point.x + d)
    while True:
        gain, wanted = merit.gain(point, trial), rule.sufficient_decrease * length * predicted
        if length == 1:
            full_gain = gain
        # Close to a solution the gain of a good full step drowns in rounding. Noise hides it at any length.
        if gain >= wanted or ((length == 1 or problem.is_noisy) and merit.excuses(point, wanted - gain)):
            if trial.x.tobytes() == point.x.tobytes():
                return None
            if refit and length == 1 and gain >= wanted and (other := refit(trial)) is not None:
                second = problem.evaluate(point.x + other)
                trial = second if merit.gain(point, second) > gain else trial
            if problem.accept(trial):
                return Found(trial, length, full_gain)
            gain, correct = -math.inf, None
        # Corrections go on for as long as each takes out most of the violation.
        is_closing_in = corrections < MOST_CORRECTIONS and length == 1 and trial.v <= CONTRACTION * violation
        corrected = correct(trial) if correct and (is_closing_in or not corrections) else None
        corrections, violation = corrections + 1, trial.v
        if corrected is not None:
            bend = corrected - d
        elif rule.as_published:
            length *= rule.backtracking_factor
        elif trial.f == math.inf and length == 1 and _meets_a_bound(problem, point, trial):
            length = SHORT_OF_A_POLE
        elif length * predicted > gain:
            # The least point of the parabola with the predicted slope and the actual gain.
            earlier, lowest = lowest, length * length * predicted / (2 * (length * predicted - gain))
            is_confirmed = 0.5 * earlier < lowest < 2 * earlier
            length = min(
                max(lowest, (DEEPEST_CUT if is_confirmed else SHORTEST_CUT) * length), rule.backtracking_factor * length
            )
        else:
            length *= rule.backtracking_factor
        # Over less than their own step, differences say nothing of the way down.
        least = 0.1 * problem.derivative_error if problem.steps else EPS
        if corrected is None and (length < shortest or not length * largest(d / (1 + abs(point.x))) > least):
            return None
        trial = problem.evaluate(point.x + length * (d if bend is None else d + length * bend))


def row_bend(problem: Problem, point: Point, trial: Point, predicted: float) -> tuple[Vector, bool] | None:
    """How far the rows at `trial` are from their linearization, and whether f means nothing there.

    f may be undefined beyond a row, or be a sentinel. The bend is then overstated, so that a correction lands inside.
    """
    if not (problem.m and trial.v < math.inf):
        return None
    bend: Vector = trial.c - point.c - point.J @ (trial.x - point.x)
    if not is_invalid(trial.f - point.f, point.magnitude + abs(predicted)):
        return bend, False
    beyond = np.maximum(trial.c, 0.0) * (problem.floor == 0)
    margin = OVERSTATEMENT * beyond + problem.row_errors(point)
    return (np.where(beyond > 0, np.maximum(bend, beyond) + margin, bend), True) if beyond.any() else None


def _meets_a_bound(problem: Problem, point: Point, trial: Point) -> bool:
    return bool((((trial.x <= problem.lower) | (trial.x >= problem.upper)) & (trial.x != point.x)).any())
