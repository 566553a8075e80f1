"""Pyomo's new interface. Pyomo's own writer turns the model into an .nl file in memory, which we read back."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from datetime import UTC, datetime
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import SOSConstraint, Suffix, Var
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from sqpdust._frontends.installation import version
from sqpdust._frontends.nl.header import NlError
from sqpdust._frontends.nl.reader import read_nl
from sqpdust._frontends.nl.translation import Translator, without_garbage_collection
from sqpdust._frontends.options import read_request
from sqpdust._frontends.program import ENDINGS, Names, Program, Solution
from sqpdust._frontends.solver import MOST_NAMED, ProgramSolver
from sqpdust._reports.explain import Report
from sqpdust._reports.layout import listed, printable
from sqpdust._status import Status

TERMINATIONS = {
    Status.SUCCESS: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.EVALUATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NOT_FINITE: TerminationCondition.error,
    Status.CALLBACK: TerminationCondition.interrupted,
}
# A presolve would drop the constraints that a conflict must name, and their duals. We apply the scaling ourselves.
AS_MODELLED = {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
FEASIBLE = 1e-6  # The violation up to which the point of a run that stopped early counts as feasible.


class Sqpdust(SolverBase):  # type: ignore[misc]
    """sqpdust's methods. `solver_options` takes `method`, `relax_integrality` and the method's own options."""

    CONFIG = SolverConfig()
    CONFIG.declare("writer_config", NLWriter.CONFIG())

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._translator, self._solver = Translator(), ProgramSolver()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the options, but neither the derivatives nor the last result."""
        return vars(self) | {"_translator": Translator(), "_solver": ProgramSolver()}

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", version())[:3]))

    @property
    def result(self) -> Any:
        """The last solve's `OptimizeResult`, for the problem as it was minimized and scaled."""
        return self._solver.result

    def explain(self) -> Report:
        """Why the last solve ended as it did, in the model's own names."""
        return self._solver.explain()

    def solve(self, model: Any, **settings: Any) -> Any:
        began, started_at = perf_counter(), datetime.now(UTC)
        # Pyomo's configuration would take an earlier result apart, so the options of one call go around it.
        options = self.config.solver_options.value() | dict(settings.pop("solver_options", None) or {})
        config = self.config(value=settings, preserve_implicit=True)
        request, timer, log = read_request(options), config.timer or HierarchicalTimer(), Tee(config.tee)
        if config.tee:
            request.options.setdefault("verbose", 2)
        if config.time_limit is not None:
            request.options["maxtime"] = config.time_limit
        StaleFlagManager.mark_all_as_stale()
        try:
            with _timed(timer, "translate"), without_garbage_collection():
                program, written = self._translate(model, config.writer_config)
        except InfeasibleConstraintException as error:  # A variable is fixed outside its bounds.
            solution, written = self._solver.take_as_infeasible(f"the {error}"), NLWriterInfo()
        else:
            with _timed(timer, "solve"), redirect_stdout(log) if config.tee else nullcontext():
                solution = self._solver.solve(program, request)
        print(_message(solution), file=log)
        if config.tee and solution.status is not Status.SUCCESS:
            print(f"\n{solution.explain()}", file=log)

        results = _results(PyomoSolution(model, written, solution))
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        results.solver_log, results.timing_info.start_timestamp = log.getvalue(), started_at
        if config.raise_exception_on_nonoptimal_result and solution.status is not Status.SUCCESS:
            raise NoOptimalSolutionError(f"{NoOptimalSolutionError.default_message}\n\n{solution.explain()}")
        if config.load_solutions:
            results.solution_loader.load_solution()
        results.timing_info.timer, results.timing_info.wall_time = timer, perf_counter() - began
        return results

    def _translate(self, model: Any, writer_config: Any) -> tuple[Program, Any]:
        written = NLWriter().write(model, text := io.StringIO(), config=writer_config, **AS_MODELLED)
        if not written.variables:  # All are fixed. A run with a stand-in still checks the constraints.
            stand_in = Var(bounds=(0, 0))
            stand_in.construct()
            settings = AS_MODELLED | {"export_nonlinear_variables": [stand_in]}
            written = NLWriter().write(model, text := io.StringIO(), config=writer_config, **settings)
        if len(written.objectives) > 1:
            _refuse("only one active objective", written.objectives)
        if "sosno" in text.getvalue() and (sets := list(model.component_data_objects(SOSConstraint, active=True))):
            _refuse("no special ordered sets", sets)

        def names(model: Any = model) -> Names:  # Components lose their names once their model is collected.
            return Names([each.name for each in written.variables], [each.name for each in written.constraints])

        try:
            file = read_nl(text.getvalue().encode(errors="replace"), lambda header: names())
        except NlError as error:
            raise ValueError(printable(f"The model cannot be solved: {error.complaint}")) from None
        return self._translator.program(file, names, 0 if written.objectives else None), written


class Tee(io.StringIO):
    def __init__(self, streams: Sequence[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


class PyomoSolution(SolutionLoader):  # type: ignore[misc]
    """The point of a run, whichever way it ended. It stays valid after later solves."""

    def __init__(self, model: Any, written: Any, solution: Solution) -> None:
        self._pyomo_model, self.written, self.solution = model, written, solution

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        values = ComponentMap(zip(self.written.variables, self.solution.x.tolist(), strict=False))
        # A variable that is fixed, or in no constraint, keeps its value.
        return values if vars_to_load is None else ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = dict(zip(self.written.constraints, self.solution.duals.tolist(), strict=True))
        return duals if cons_to_load is None else {each: duals[each] for each in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = ComponentMap(zip(self.written.variables, self.solution.reduced_costs.tolist(), strict=False))
        return costs if vars_to_load is None else ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    def load_import_suffixes(self) -> None:
        for suffix, values in self.imported_suffixes():
            suffix.clear()
            suffix.update(values)

    def imported_suffixes(self) -> Iterator[tuple[Any, Any]]:
        """The model's suffixes that we fill, each with its values. Of those with one name, the outermost gets them."""
        columns = {name: (self.written.variables, each) for name, each in self.solution.bound_duals().items()}
        columns["dual"] = self.written.constraints, self.solution.duals
        for suffix in self._pyomo_model.component_objects(Suffix, active=True):
            if suffix.import_enabled() and suffix.local_name in columns:
                components, values = columns.pop(suffix.local_name)
                yield suffix, zip(components, values.tolist(), strict=False)


@contextmanager
def _timed(timer: Any, part: str) -> Iterator[None]:
    timer.start(part)
    try:
        yield
    finally:
        timer.stop(part)


def _results(loader: PyomoSolution) -> Any:
    results, solution, written = Results(), loader.solution, loader.written
    results.solution_loader, results.termination_condition = loader, TERMINATIONS[solution.status]
    results.extra_info.iteration_count, results.extra_info.solver_message = solution.iterations, _message(solution)
    if solution.status is Status.SUCCESS:
        results.solution_status = SolutionStatus.optimal
        if not (written.constraints or written.objectives):
            results.termination_condition = TerminationCondition.emptyModel
    elif solution.status is Status.NOT_FINITE:
        results.solution_status = SolutionStatus.unknown
    elif solution.result is None:
        results.termination_condition = TerminationCondition.provenInfeasible
        results.solution_status = SolutionStatus.infeasible
    else:
        is_feasible = solution.status is not Status.INFEASIBLE and solution.result.maxcv <= FEASIBLE
        results.solution_status = SolutionStatus.feasible if is_feasible else SolutionStatus.infeasible
    if written.objectives and results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
        results.incumbent_objective = solution.objective
    return results


def _message(solution: Solution) -> str:
    advice = "" if solution.status is Status.SUCCESS else ". Call `solver.explain()` to see why"
    return f"sqpdust {version()}: {ENDINGS[solution.status]}{advice}."


def _refuse(what: str, components: Sequence[Any]) -> None:
    names = listed([each.name for each in components], MOST_NAMED)
    raise ValueError(printable(f"sqpdust takes {what}, and the model has {names}"))
