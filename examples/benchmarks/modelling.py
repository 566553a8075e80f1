"""Whole jobs through CasADi and Pyomo, beside the solvers that their users call."""

import os
import sys
import time
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
from harness import print_table

HORIZON, SAMPLES, REPEATS = 30, 100, 5
IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-4}}


def _advance(x, u, h=0.025):
    """A stirred tank's concentration and temperature one sample later, by two steps of Runge and Kutta."""

    def rates(x):
        reaction = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        return ca.vertcat(1 - x[0] - reaction, 350 - x[1] + 5e4 / 239 * reaction + 5e4 / 23900 * (u - x[1]))

    for _ in range(2):
        a = rates(x)
        b = rates(x + h / 2 * a)
        c = rates(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c))
    return x


def _tank():
    """Multiple shooting. The parameter is the present state."""
    z, now = ca.SX.sym("z", 3 * HORIZON + 2), ca.SX.sym("now", 2)
    states, coolings = [z[3 * k : 3 * k + 2] for k in range(HORIZON + 1)], [z[3 * k + 2] for k in range(HORIZON)]
    misses = [100 * (x[0] - 0.5) ** 2 + 0.1 * (x[1] - 350) ** 2 for x in states]
    gaps = [after - _advance(x, u) for x, u, after in zip(states, coolings, states[1:], strict=False)]
    cost = sum(misses) + 9 * misses[-1] + sum(0.01 * (u - 300) ** 2 for u in coolings)
    return {"x": z, "p": now, "f": cost, "g": ca.vertcat(states[0] - now, *gaps)}


def _closed_loop(solver):
    """The processor time of each sample, and how many were solved."""
    random, state, duals, times, solved = np.random.default_rng(0), np.array([0.877, 324.5]), {}, [], 0
    guess, lower, upper = (np.resize(each, 3 * HORIZON + 2) for each in ([*state, 300], [0, 280, 280], [1, 370, 320]))
    for _ in range(SAMPLES):
        start = time.thread_time()
        found = solver(x0=guess, p=state, lbx=lower, ubx=upper, lbg=0, ubg=0, **duals)
        times.append(time.thread_time() - start)
        plan, solved = found["x"].full().ravel(), solved + solver.stats()["success"]
        duals, guess = {"lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}, np.r_[plan[3:], plan[-3:]]
        state = _advance(ca.DM(state), plan[2]).full().ravel() + random.normal(size=2) * [0.002, 0.2]
    return times, solved


def _oscillator(pyo):
    """Van der Pol's oscillator is brought to rest, by collocation."""
    from pyomo import dae

    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.x, m.v, m.cost = pyo.Var(m.t, bounds=(-0.25, None)), pyo.Var(m.t), pyo.Var(m.t)
    m.u = pyo.Var(m.t, bounds=(-1, 1))
    m.dx, m.dv, m.dcost = (dae.DerivativeVar(each) for each in (m.x, m.v, m.cost))
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == (1 - m.v[t] ** 2) * m.x[t] - m.v[t] + m.u[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.x[t])
    m.third = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.v[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(0), m.v[0].fix(1), m.cost[0].fix(0)
    m.objective = pyo.Objective(expr=m.cost[10])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=500, ncp=3)
    return m


def _portfolio(pyo, n=300):
    """The least variance, written out as n^2 products."""
    factors, m = np.random.default_rng(0).normal(size=(n, n)), pyo.ConcreteModel()
    m.w, covariance = pyo.Var(range(n), bounds=(0, 1), initialize=1 / n), (factors @ factors.T).tolist()
    m.objective = pyo.Objective(expr=sum(covariance[i][j] * m.w[i] * m.w[j] for i in m.w for j in m.w))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    return m


def modelling():
    """Predictive control through CasADi, and large models through Pyomo."""
    import pyomo.environ as pyo

    import sqpdust.casadi
    import sqpdust.pyomo

    makers = {
        "Ipopt": lambda: ca.nlpsol("s", "ipopt", _tank(), IPOPT),
        "dust": lambda: sqpdust.casadi.nlpsol("s", "dust", _tank()),
    }
    loops, rows = [[_closed_loop(make()) for make in makers.values()] for _ in range(REPEATS)], []
    for name, runs in zip(makers, zip(*loops, strict=True), strict=True):
        times = 1e3 * np.min([times for times, _ in runs], axis=0)
        rows.append([name, runs[0][1], float(times.sum()), float(times[0]), float(times[1:].max())])
    print_table(f"{SAMPLES} samples, in ms", ["", "Solved", "All", "First", "Slowest other"], rows)

    pounce = partial(pyo.SolverFactory, "asl:pounce", executable=str(Path(sys.executable).with_name("pounce")))
    rows = []
    for name, make in {"POUNCE": pounce, "dust": partial(pyo.SolverFactory, "sqpdust")}.items():
        rows.append([name])
        for build in (_oscillator, _portfolio):
            model, solver, start = build(pyo), make(), sum(os.times()[:4])
            pyo.assert_optimal_termination(solver.solve(model))
            rows[-1] += [sum(os.times()[:4]) - start, f"{model.objective():.6g}"]
    print_table(
        "Pyomo's `solve`, in processor seconds", ["", "Collocation", "Objective", "Dense portfolio", "Objective"], rows
    )
