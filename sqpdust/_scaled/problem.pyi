from typing import NamedTuple

from sqpdust._arrays import Matrix, Shape, Vector
from sqpdust._curvature.hessian_pattern import HessianPattern
from sqpdust._evaluation.evaluator import Derivatives, Evaluator, Sample
from sqpdust._evaluation.jacobians import Jacobians
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._problem.rows import StandardForm
from sqpdust._problem.statement import Statement
from sqpdust._scaled.keep_feasible import KeepFeasible
from sqpdust._scaled.scaling import Scaling
from sqpdust._scaled.stacking import SparseRows

class Point:
    x: Vector
    user_x: Vector
    f: float
    c: Vector
    v: float
    values: Vector
    scaling: Scaling
    g: Vector
    J: Matrix
    def __init__(
        self,
        x: Vector,
        user_x: Vector,
        f: float,
        c: Vector,
        v: float,
        values: Vector,
        scaling: Scaling,
        g: Vector | None = None,
        J: Matrix = None,
    ) -> None: ...
    def with_value(self, f: float) -> Point: ...
    def size_of_f(self) -> float: ...
    @property
    def sizes(self) -> Vector: ...
    @property
    def magnitude(self) -> float: ...

class Layout(NamedTuple):
    sparse_rows: SparseRows | None = None
    needs_low_rank: bool = False
    hessian_pattern: HessianPattern | None = None
    may_turn_dense: bool = False

class Problem:
    evaluator: Evaluator
    layout: Layout
    scaling: Scaling
    precision: Precision
    statement: Statement
    standard_form: StandardForm
    differences: Jacobians | None
    n: int
    m: int
    equalities: int
    is_sparse: bool
    is_weighted: bool
    is_noisy: bool
    lower: Vector
    upper: Vector
    y_min: Vector
    y_max: Vector
    keep_feasible: KeepFeasible | None
    steps: Steps | None
    derivative_error: float
    last: Point
    def __init__(
        self,
        evaluator: Evaluator,
        layout: Layout,
        scaling: Scaling,
        precision: Precision,
        weights: Vector | None = None,
        keep_feasible: KeepFeasible | None = None,
    ) -> None: ...
    def with_scaling(self, scaling: Scaling) -> Problem: ...
    def with_precision(self, precision: Precision) -> Problem: ...
    def with_layout(self, layout: Layout) -> Problem: ...
    def with_weights(self, weights: Vector) -> Problem: ...
    def point_at(self, sample: Sample) -> Point: ...
    def take_over(self, point: Point) -> Point: ...
    def evaluate(self, x: Vector) -> Point: ...
    def evaluate_constraints(self, x: Vector) -> Point: ...
    def differentiate(self, point: Point) -> bool: ...
    def drop_wrong_guess(self, point: Point) -> bool: ...
    def attach(self, point: Point, derivatives: Derivatives, sizes: Vector) -> bool: ...
    def accept(self, point: Point) -> bool: ...
    def violations(self, c: Vector) -> Vector: ...
    def violation(self, c: Vector) -> float: ...
    @property
    def constraint_noise(self) -> Vector: ...
    def constraint_errors(self, point: Point) -> Vector: ...
    def f_error(self, point: Point) -> float: ...
    def v_error(self, point: Point) -> float: ...
    @property
    def shape(self) -> Shape: ...
