from typing import Any

from scipy.optimize import OptimizeResult

from sqpdust._arrays import Vector
from sqpdust._evaluation.evaluator import Evaluator
from sqpdust._output.progress import Progress
from sqpdust._status import Status
from sqpdust._termination.criteria import Assessment

def unexamined_start(evaluator: Evaluator, rho: float) -> Assessment: ...
def describe(evaluator: Evaluator, at: Assessment, nit: int, certificate: Vector | None = None) -> OptimizeResult: ...
def conclude(result: Any, progress: Progress, name: str, status: Status, message: str | None) -> None: ...
