"""A claim of optimality is tried before it is made, wherever the run's own steps have not borne the model out."""

from typing import NamedTuple

import numpy as np

from sqpdust._scaled.hessians import Curvature
from sqpdust._scaled.problem import Point, Problem
from sqpdust._verdict.criteria import Assessment, Tolerances, allowance
from sqpdust._verdict.directions import Ray, Tangents
from sqpdust._verdict.evidence import Evidence
from sqpdust._verdict.probes import PROBE, Lagrangian, Line, probe_line

MARGIN = 30  # A probe refutes a claim if it finds this many times what the model left to gain.
MOST_ROUNDS = 3
FEW_VARIABLES = 30  # Up to this many, a quick test of what is explored goes first.


class Trial(NamedTuple):
    gain: float  # The sum of what the probes found or promised.
    better: Point | None = None
    is_refuted: bool = False
    contradicts_slopes: bool = False


def try_optimum(
    problem: Problem, at: Assessment, tolerances: Tolerances, evidence: Evidence, curvature: Curvature
) -> Trial:
    """Probe along the slopes that are not settled, and along a direction that the run has not explored.

    The second finds plateaus, saddles, and valleys whose floor the model takes to be as steep as their walls.
    """
    iterate, found, was_blank = at.iterate, at.residuals, evidence.is_blank
    point, y, unsettled = iterate.point, iterate.multipliers, evidence.unsettled(at)
    resting = np.abs(y) - problem.floor  # Not 0 on the equalities and on the rows that have a multiplier.
    is_explored = found.freedom <= 0 or iterate.is_newton
    if not (is_explored or problem.is_sparse or curvature.is_exact or problem.n > FEW_VARIABLES):
        is_explored = evidence.spans(at, point.J, resting)
    is_explored &= not (was_blank and at.uncertainty)  # Then a probe must tell how much the errors matter.
    if is_explored and unsettled is None:
        return Trial(0.0)
    tangents = Tangents(problem, point, found.held, resting != 0)
    along, total = Lagrangian(problem, point, 1.0, y, at.noise, at.slope_error), 0.0
    # A difference of exactly 0 may be that of a rounded value.
    doubts_slopes = at.is_differenced and not (evidence.explains_values and point.g[found.held == 0].all())

    def follow(ray: Ray, is_steady: bool) -> tuple[Line, Trial]:
        aim, limit, _ = allowance(at, tolerances)
        enough = max(
            min(MARGIN * aim, limit),
            MARGIN * max(at.gain, at.uncertainty, at.noise) * (not was_blank),
            at.negligible,
            10 * at.noise,
        )
        line = probe_line(along, ray, enough, is_steady, doubts_slopes)
        if line.curvature > 0 and evidence.is_blank:
            evidence.note_curvature(line.curvature)
        contradicts = line.slope_mismatch**2 > 2 * enough * abs(line.curvature)
        is_refuted = line.gain > enough or (is_steady and line.promised > enough)
        gain = max(line.gain, line.promised if is_steady else 0.0)
        return line, Trial(total + gain, line.best if line.gain > enough else None, is_refuted, contradicts)

    for _ in range(MOST_ROUNDS):
        if not (unsettled is not None and (ray := tangents.ray(-unsettled, PROBE / 10))):
            break
        line, trial = follow(ray, along.slope(ray.direction) < 0)
        if trial.is_refuted or trial.contradicts_slopes:
            return trial._replace(is_refuted=True)
        total = trial.gain
        # The slopes at the probe tell which of the others it has settled. By differences they are dear.
        if (
            not line.first
            or (at.is_differenced and not was_blank)
            or found.freedom == 1
            or not problem.differentiate(line.first)
        ):
            break
        evidence.add_probe(line.first, at)
        if at.is_differenced:
            break
        unsettled = evidence.unsettled(at)

    if is_explored:
        return Trial(total)
    if curvature.is_exact:
        H = curvature.matrix(point, 1.0, y)
        wanted = tangents.negative_curvature(lambda p: np.asarray(H @ p))
    else:
        wanted = tangents.unexplored(evidence.changes())
    if wanted is None:
        return Trial(total)
    wanted *= -1 if found.slopes.dot(wanted) > 0 else 1
    contradicts = False
    for sign in (1, -1):
        if not (ray := tangents.ray(sign * wanted, PROBE / 10, either_way=sign > 0)):
            break
        line, trial = follow(ray, False)
        contradicts |= trial.contradicts_slopes
        # A plateau may end on the line's other side, and that is where the way down is if the slope was wrong.
        if trial.is_refuted or (line.first and not contradicts):
            return trial._replace(contradicts_slopes=contradicts)
    return Trial(total, contradicts_slopes=contradicts)
