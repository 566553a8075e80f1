"""Pyomo's old interface, as a user of `SolverFactory("ipopt")` knows it.

Pyomo's wrapper would keep the options of one call for the next, and take a limit or an infeasible model for an error.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base import SymbolMap
from pyomo.core.base.label import NumericLabeler
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from sqpdust._frontends.options import read_option_text
from sqpdust._frontends.pyomo_solver import PyomoSolution, Sqpdust
from sqpdust._status import Status

# Pyomo refuses to load the point after an error, and warns when it loads one after a warning.
ENDINGS = {
    Status.SUCCESS: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.minStepLength, SolutionStatus.stoppedByLimit),
    Status.ITERATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.EVALUATION_LIMIT: (SolverStatus.warning, TerminationCondition.maxEvaluations, SolutionStatus.stoppedByLimit),
    Status.TIME_LIMIT: (SolverStatus.warning, TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.NOT_FINITE: (SolverStatus.warning, TerminationCondition.error, SolutionStatus.error),
    Status.CALLBACK: (SolverStatus.warning, TerminationCondition.userInterrupt, SolutionStatus.stoppedByLimit),
}
# They are about files that we do not write, or ask for what we do anyway.
IGNORED = {"keepfiles", "solnfile", "symbolic_solver_labels", "file_determinism", "solver_io", "suffixes", "warmstart"}
IGNORED |= {"export_defined_variables", "skip_trivial_constraints", "export_nonlinear_variables"}


def register() -> None:
    SolverFactory.register("sqpdust", doc="sqpdust's nonlinear solvers")(Sqpdust, LegacySqpdust)


class LegacySqpdust(LegacySolverWrapper, Sqpdust):  # type: ignore[misc]
    _capabilities = None  # Or the wrapper claims them all, by an object that cannot be copied.

    def __init__(self, solver_io: str | None = None, **config: Any) -> None:
        super().__init__(**config)

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        for name, value in (read_option_text(options) if isinstance(options, str) else options).items():
            self.options[name] = value

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        tee: Any = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> Any:
        options = {**read_option_text(options_string), **others.pop("solver_options", {}), **(options or {})}
        settings = {"raise_exception_on_nonoptimal_result": False} | {
            key: others[key] for key in others.keys() - IGNORED
        }
        if timelimit is not None:
            settings["time_limit"] = timelimit
        with open(logfile, "w", encoding="utf-8") if logfile else nullcontext() as log:
            streams = [each for each in (tee, log) if each]
            found = Sqpdust.solve(self, model, solver_options=options, tee=streams, load_solutions=False, **settings)
        results = _legacy_results(model, found)
        if not load_solutions:
            _store(results, found.solution_loader)
        elif hasattr(model, "solutions"):  # This way `model.solutions.store_to` works, and a failure is logged.
            _store(results, found.solution_loader)
            model.solutions.load_from(results)
            results.solution.clear()
        else:
            found.solution_loader.load_solution()
        if report_timing:
            print(found.timing_info.timer)
        return results


def _legacy_results(model: Any, found: Any) -> Any:
    results, written, solution = SolverResults(), found.solution_loader.written, found.solution_loader.solution
    solver, problem = results.solver, results.problem
    solver.name, solver.message = "sqpdust", found.extra_info.solver_message
    solver.status, solver.termination_condition, _ = ENDINGS[solution.status]
    solver.time = solver.wallclock_time = found.timing_info.wall_time
    solver.iterations = solution.iterations
    problem.name, problem.number_of_objectives = model.name, len(written.objectives)
    problem.number_of_variables, problem.number_of_constraints = len(written.variables), len(written.constraints)
    if written.objectives:
        problem.sense = written.objectives[0].sense
    if found.incumbent_objective is not None:
        setattr(problem, "upper_bound" if solution.sense > 0 else "lower_bound", found.incumbent_objective)
    return results


def _store(results: Any, loader: PyomoSolution) -> None:
    """Put the point where `model.solutions.load_from(results)` finds it."""
    stored, symbols = results.solution.add(), SymbolMap(NumericLabeler("x"))
    stored.status, stored.message = ENDINGS[loader.solution.status][2], results.solver.message
    stored._cuid = False
    for variable, value in loader.get_vars().items():
        stored.variable[symbols.getSymbol(variable)] = {"Value": value}
    for suffix, values in loader.imported_suffixes():
        name = suffix.local_name
        entries = stored.constraint if name == "dual" else stored.variable
        for component, value in values:
            entries.setdefault(symbols.getSymbol(component), {})[name[0].upper() + name[1:]] = value
    for objective in loader.written.objectives:
        stored.objective[symbols.getSymbol(objective)] = {"Value": loader.solution.objective}
    results._smap, results._smap_id = symbols, None
