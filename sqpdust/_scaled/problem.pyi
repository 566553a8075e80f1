from typing import NamedTuple

from sqpdust._arrays import Matrix, Shape, Vector
from sqpdust._curvature.hessian_pattern import HessianPattern
from sqpdust._evaluation.evaluator import Derivatives, Evaluator, Sample
from sqpdust._evaluation.jacobians import Jacobians
from sqpdust._evaluation.precision import Precision, Steps
from sqpdust._problem.rows import Rows
from sqpdust._problem.statement import Statement
from sqpdust._scaled.keep_feasible import KeptRows
from sqpdust._scaled.scaling import Units
from sqpdust._scaled.stacking import SparseRows

class Point:
    x: Vector
    user_x: Vector
    f: float
    c: Vector
    v: float
    values: Vector
    units: Units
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
        units: Units,
        g: Vector | None = None,
        J: Matrix = None,
    ) -> None: ...
    def with_value(self, f: float) -> Point: ...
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
    units: Units
    precision: Precision
    statement: Statement
    rows: Rows
    differences: Jacobians | None
    n: int
    m: int
    is_sparse: bool
    is_weighted: bool
    is_noisy: bool
    lower: Vector
    upper: Vector
    floor: Vector
    ceiling: Vector
    kept: KeptRows | None
    steps: Steps | None
    derivative_error: float
    last: Point
    def __init__(
        self,
        evaluator: Evaluator,
        layout: Layout,
        units: Units,
        precision: Precision,
        weights: Vector | None = None,
        kept: KeptRows | None = None,
    ) -> None: ...
    def in_units(self, units: Units) -> Problem: ...
    def with_precision(self, precision: Precision) -> Problem: ...
    def with_layout(self, layout: Layout) -> Problem: ...
    def with_weights(self, weights: Vector) -> Problem: ...
    def point_at(self, sample: Sample) -> Point: ...
    def take_over(self, point: Point) -> Point: ...
    def evaluate(self, x: Vector) -> Point: ...
    def evaluate_rows(self, x: Vector) -> Point: ...
    def differentiate(self, point: Point) -> bool: ...
    def drop_wrong_guess(self, point: Point) -> bool: ...
    def attach(self, point: Point, derivatives: Derivatives, sizes: Vector) -> bool: ...
    def accept(self, point: Point) -> bool: ...
    def excess(self, c: Vector) -> Vector: ...
    def violation(self, c: Vector) -> float: ...
    @property
    def row_noise(self) -> Vector: ...
    def row_errors(self, point: Point) -> Vector: ...
    def f_error(self, point: Point) -> float: ...
    def v_error(self, point: Point) -> float: ...
    @property
    def shape(self) -> Shape: ...
