# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What the steps of a run have shown of the Lagrangian, and the assessment of an iterate in that light."""

from libc.math cimport fabs, sqrt

from sqpdust._buffers cimport Input, Output, add_multiple, dot, doubles, empty_matrix, zeros

cdef object Assessment, Residuals, Secant, array, is_feasible, largest
from numpy import array

from sqpdust._vectors import largest
from sqpdust._verdict.criteria import Assessment, is_feasible
from sqpdust._verdict.residuals import Residuals, Secant

EXPLORED = 1e-3  # The least share of a change that must lie in a direction, for that to count as seen.

cdef int RECENT = 3  # Steps whose curvature counts. The middle one outvotes a step along a wall or a flat.
cdef int MEMORY = 30, MOST_STORED = 1_000_000  # Points, and numbers in their derivatives.
cdef double TELLING = 10  # Times its error, for a change to count.
cdef double FLATTEST = 1e-6  # The least scale, relative to the objective's slope. It serves linear problems.
cdef double RESPONSE = 1e-3  # A slope is settled once a move of this length would change it by as much.
cdef double NEARBY = 1e-2  # A shorter move counts as this long, so that the jump at a kink settles nothing.
cdef double UNLIKE = 1e3  # A far step that bent this many times as much as the last was in another landscape.
cdef double TINY = 1e-100


cdef class Evidence:
    """It holds in one choice of units."""

    cdef readonly list points
    cdef readonly object last_secant
    cdef list curvatures, stiffnesses
    cdef list secants  # Those that bear on a claim.
    cdef int memory

    def __init__(self, first):
        self.memory = max(min(MEMORY, MOST_STORED // <Py_ssize_t>(first.x.size + first.J.size)), RECENT + 1)
        self.points, self.curvatures, self.stiffnesses, self.secants = [], [], [], []

    @property
    def is_blank(self):
        return not self.curvatures

    @property
    def explains_values(self):
        """Whether, in the last review, the slopes were seen to fit the values."""
        return bool(self.secants)

    @property
    def stiffness(self):
        """The fastest recent change of the slopes. Before any is seen, the unit of f is our guess."""
        return max(self.stiffnesses) if self.stiffnesses else 1.0

    def assess(self, problem, iterate, feasibility_tol):
        """Take in the method's next iterate."""
        point, precision, steps = iterate.point, problem.precision, problem.steps
        found = Residuals(problem, point, 1.0, iterate.multipliers, iterate.step)
        feasible = is_feasible(problem, point, found, feasibility_tol)
        if feasible and found.steepness < found.imbalance:  # Zero may then be a better estimate of the multipliers.
            none = zeros(problem.m)
            without = Residuals(problem, point, 1.0, none, iterate.step)
            if without.imbalance < found.imbalance:
                iterate.multipliers, found = none, without

        cdef double measured_f = precision.f_noise / problem.units.f
        cdef double measured_rows = 0 if precision.row_noise is None else abs(iterate.multipliers) @ problem.row_noise
        cdef double f_noise = found.f_rounding + measured_f, row_noise = found.row_rounding + measured_rows
        if steps and not found.steepness and self.is_level(point):
            f_noise = 0
        at = Assessment(iterate, found, feasible, f_noise + row_noise, 1e-3 * (measured_f + measured_rows))
        if steps:
            at.is_differenced = problem.statement.objective.jac is None
            at.slope_noise = (f_noise * at.is_differenced + row_noise * problem.evaluator.differences_rows) / steps.shortest
            at.truncation = (steps.longest if steps.is_forward else steps.longest**2) / 2
            if at.is_differenced:
                at.negligible = at.noise

        self.last_secant = None
        if self.points:
            secant = self.secant(self.points[len(self.points) - 1], point, at)
            if secant.reach:
                self.last_secant, at.step, at.relative_step = secant, secant.user_reach, secant.reach
                self.note(secant, at)
            else:
                self.points.pop()  # It is back with other derivatives.
        append(self.points, point, self.memory)
        self.estimate(at)
        return at

    cpdef estimate(self, at, measured_gain=None):
        """Fill in what depends on the curvature."""
        found, curvatures = at.residuals, sorted(self.curvatures) or [1.0]
        cdef double stiffness = self.stiffness, steepness = found.steepness, freedom = found.freedom
        cdef double error = <double>at.slope_noise + stiffness * <double>at.truncation
        cdef bint is_vertex = freedom <= 0 and <double>found.weakest > TELLING * error
        cdef double least = max(steepness if is_vertex else FLATTEST * steepness, TINY)
        cdef double flattest = max(<double>curvatures[0], least), scale = max(<double>curvatures[len(curvatures) // 2], least)
        # The step may have been cut short, so the slopes must be small too.
        cdef double imbalance = min(<double>found.imbalance / max(stiffness, steepness, TINY), 1e50)
        cdef double gain = found.gain if measured_gain is None else measured_gain
        at.slope_error, at.scale, at.gain = error, scale, max(gain, scale * imbalance * imbalance / 2)
        at.uncertainty = 0.0 if is_vertex else max(freedom, 1) * error * min(error / (2 * flattest), 1)

    def review(self, at):
        """Before a claim, see the steps again under its multipliers, and keep those that bear the model out."""
        cdef int k
        secants = [self.secant(self.points[k], self.points[k + 1], at) for k in range(len(self.points) - 1)]
        if secants:
            self.curvatures, self.stiffnesses = [], []
        telling = [self.note(secant, at) for secant in secants]
        cdef double distance = 0, stiffness = self.stiffness, noise = at.noise, error = at.slope_error, length
        self.secants = []
        for k in reversed(range(len(secants))):
            secant = secants[k]
            distance, length = distance + <double>secant.reach, secant.length
            if fabs(secant.defect) > fabs(secant.turn) / 4 + TELLING * (noise + error * length):
                break  # The slopes do not explain the values.
            if distance > 10 * NEARBY and <double>secant.change_length > UNLIKE * stiffness * length:
                break
            if telling[k]:
                self.secants.append(secant)
        self.estimate(at)

    def add_probe(self, probe, at):
        secant = self.secant(at.iterate.point, probe, at)
        if self.note(secant, at):
            self.secants.append(secant)

    cpdef note_curvature(self, double curvature, double stiffness=0):
        append(self.curvatures, curvature, RECENT)
        append(self.stiffnesses, max(curvature, stiffness), RECENT)

    def changes(self):
        """Of the slopes, of length 1, a row per move that met positive curvature."""
        return array([each.change / each.change_length for each in self.secants if each.turn > 0])

    def unsettled(self, at):
        """The slopes that no move has been seen to change by as much, or None. A unit far too small hides one so."""
        cdef int j, n = len(at.residuals.slopes)
        result = at.residuals.slopes.copy()
        cdef Output slopes = doubles(result, n)
        cdef Input change, terms = doubles(at.residuals.terms, n)
        cdef double share, error = at.slope_error
        for secant in self.secants:
            change, share = doubles(secant.change, n), RESPONSE / max(<double>secant.reach, NEARBY)
            for j in range(n):
                slopes[j] *= fabs(slopes[j]) > share * fabs(change[j]) + error
        for j in range(n):
            slopes[j] *= fabs(slopes[j]) > 1e-12 * terms[j] + error
        return result if dot(n, slopes, slopes) else None

    def spans(self, at, J, resting):
        """Whether the changes of the slopes and the `resting` rows of a dense J leave no free direction unseen."""
        cdef int i, j, rank = 0, n = len(at.residuals.slopes), m = len(resting), free = at.residuals.free
        room = empty_matrix(free + 1, n)
        cdef Output basis = doubles(room, (free + 1) * n)
        cdef Input change, rows = doubles(J, m * n), held = doubles(at.residuals.held, n)
        cdef Input x = doubles(at.iterate.point.x, n), is_resting = doubles(resting, m)
        for i in range(m):
            if is_resting[i] and rank < free:
                for j in range(n):
                    basis[rank * n + j] = 0 if held[j] else rows[i * n + j] * max(fabs(x[j]), 1)
                rank += joins(basis, rank, n, 1e-6)
        for secant in self.secants:
            if secant.turn > 0 and rank < free:
                change = doubles(secant.change, n)
                for j in range(n):
                    basis[rank * n + j] = change[j]
                rank += joins(basis, rank, n, 10 * EXPLORED)
        return rank == free

    cdef bint is_level(self, point) except -1:
        """Whether f has kept its very value over a move, as a constant that stands in for no objective does."""
        is_same = all([each.f == point.f for each in self.points])
        return self.points and is_same and largest(point.x - self.points[0].x) > NEARBY

    cdef secant(self, old, new, at):
        return Secant(old, new, at.iterate.multipliers, at.residuals.held, new.units.x)

    cdef bint note(self, secant, at) except -1:
        """Note a move's curvature, and say whether its change of the slopes is beyond their errors."""
        cdef double length = secant.length, change = secant.change_length, reach = secant.reach
        if not length:
            return False
        cdef double error = <double>at.slope_noise * sqrt(at.residuals.free)
        cdef bint is_telling = change > TELLING * error and reach > 1e-13
        if is_telling or reach >= NEARBY:
            self.note_curvature(max(fabs(secant.curvature), error / length), change / length)
        return is_telling


cdef inline append(list recent, item, int most):
    recent.append(item)
    if len(recent) > most:
        del recent[0]


cdef bint joins(Output basis, int rank, int n, double least) noexcept:
    """Make the next row of `basis` orthonormal to those before it, if that leaves more than `least` of it."""
    cdef Output row = basis + rank * n
    cdef double before = sqrt(dot(n, row, row))
    cdef int k
    for k in range(rank):
        add_multiple(n, -dot(n, basis + k * n, row), basis + k * n, row)
    cdef double after = sqrt(dot(n, row, row))
    if not after > least * before:
        return False
    for k in range(n):
        row[k] /= after
    return True
