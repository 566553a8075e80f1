"""An OpenMDAO driver for sqpdust's methods, since `ScipyOptimizeDriver` takes only SciPy's own by name.

It works in the model's units, and so ignores `ref` and `scaler`: the methods scale the problem themselves.
"""

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

import sqpdust

NO_BOUND = 1e30  # OpenMDAO's.


class SqpdustDriver(Driver):
    """After a run, `solution` is the method's result, and `sqpdust.explain` names the model's constraints."""

    def __init__(self, problem, method=sqpdust.dust, **method_options):
        super().__init__()
        self.problem, self.method, self.method_options, self.solution = problem, method, method_options, None
        self.supports["optimization"] = True
        for kind in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{kind}_constraints"] = True

    def run(self):
        model = self.problem.model
        self.variables, ((self.objective, about),) = model.get_design_vars(), model.get_objectives().items()
        self.sense, self.totals = np.sign(about["total_scaler"] or 1), None  # A negative scaler asks for a maximum.
        # OpenMDAO leaves linear constraints out of the totals. Theirs are constant, and are found once.
        self.linear = {name: None for name, meta in model.get_constraints().items() if meta["linear"]}
        start = self.get_design_var_values(driver_scaling=False)
        bounds = np.hstack([_bounds(meta) for meta in self.variables.values()])
        self.solution = self.method(
            self.run_model,
            np.concatenate([start[name].ravel() for name in self.variables]),
            jac=lambda x: self.sense * self.derivatives(self.objective),
            bounds=Bounds(*bounds),
            constraints=[self.constraint(name, meta) for name, meta in model.get_constraints().items()],
            **self.method_options,
        )
        return not self.solution.success

    def run_model(self, x):
        """The methods call this first at each x, and last at the answer. The other functions read what it leaves."""
        ends = np.cumsum([meta["size"] for meta in self.variables.values()])
        for meta, part in zip(self.variables.values(), np.split(x, ends[:-1]), strict=True):
            value = np.array(self.problem.get_val(meta["source"], units=meta["units"]))
            value.flat[slice(None) if meta["indices"] is None else meta["indices"].shaped_array()] = part
            self.problem.set_val(meta["source"], value, units=meta["units"])
        self.totals, self.iter_count = None, self.iter_count + 1
        try:
            self.problem.model.run_solve_nonlinear()
        except om.AnalysisError:
            return np.nan
        self.record_iteration()
        return self.sense * self.get_objective_values(driver_scaling=False)[self.objective]

    def derivatives(self, name):
        """One call finds all totals, by the coloring that was declared if any. Their zeros are not passed on."""
        if name in self.linear:
            totals = self.linear[name] = self.linear[name] or self.problem.compute_totals([name], return_format="dict")
        else:
            totals = self.totals = self.totals or self.problem.compute_totals(return_format="dict")
        return sparse.hstack([sparse.csr_array(totals[name][each]) for each in self.variables], format="csr")

    def constraint(self, name, meta):
        def values(x):
            return self.get_constraint_values(driver_scaling=False)[name]

        values.__name__ = name
        return NonlinearConstraint(values, *_bounds(meta), jac=lambda x: self.derivatives(name))


def _bounds(meta):
    sides = [meta["equals"]] * 2 if meta.get("equals") is not None else [meta["lower"], meta["upper"]]
    bounds = np.array([np.broadcast_to(np.nan if side is None else np.ravel(side), meta["size"]) for side in sides])
    return np.where(np.abs(bounds) < NO_BOUND, bounds, [[-np.inf], [np.inf]])


def tin(most_height):
    problem = om.Problem(reports=False)
    formulas = ["area = 2 * pi * size[0] * (size[0] + size[1])", "volume = pi * size[0]**2 * size[1]"]
    problem.model.add_subsystem("tin", om.ExecComp(formulas, size=np.full(2, 3.0)), promotes=["*"])
    problem.model.add_design_var("size", lower=0, upper=[6, most_height], ref=10)
    problem.model.add_objective("area", ref=100)
    problem.model.add_constraint("volume", lower=1000, ref=1000)
    problem.driver = SqpdustDriver(problem)
    problem.setup()
    problem.run_driver()
    return problem


if __name__ == "__main__":
    print(tin(most_height=20).get_val("size").round(2))
    print(sqpdust.explain(tin(most_height=5).driver.solution))
