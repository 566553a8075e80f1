"""Engineering models beside Ipopt: from a cold start, again after a small change, and where they cannot be met.

Each model has one parameter, its duty, such as a load. It is 1 as designed.
"""

import time
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np
from harness import geometric_mean, in_child, print_table
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

CHANGED_DUTY, REPEATS, SECONDS = 1.02, 3, 300
IPOPT = {"print_level": 0, "sb": "yes"}
# Without these, Ipopt moves a warm start far inside its bounds.
IPOPT_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{push}": 1e-9
    for push in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


class Builder:
    """Collects the variables and constraints for `nlpsol`."""

    def __init__(self):
        self.duty, self._variables, self._constraints = ca.SX.sym("duty"), [], []
        self.inputs = {name: np.zeros(0) for name in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variables(self, size, start, lower=-np.inf, upper=np.inf):
        self._variables.append(ca.SX.sym("x", size))
        self._append(size, x0=start, lbx=lower, ubx=upper)
        return self._variables[-1]

    def require(self, values, lower=0.0, upper=0.0):
        self._constraints.append(values)
        self._append(values.numel(), lbg=lower, ubg=upper)

    def integrate(self, state, rate, step):
        """By the trapezoidal rule."""
        self.require(ca.diff(state) - step * (rate[1:] + rate[:-1]) / 2)

    def minimize(self, cost):
        return {"x": ca.vcat(self._variables), "p": self.duty, "f": cost, "g": ca.vcat(self._constraints)}, self.inputs

    def _append(self, size, **parts):
        for name, part in parts.items():
            self.inputs[name] = np.append(self.inputs[name], np.broadcast_to(part, size))


def _network(random, nodes, loops):
    """The ends and the lengths of the links between random places: the shortest tree, and some that close loops."""
    places = random.uniform(0, np.sqrt(nodes), (nodes, 2))
    near = np.unique(np.sort(Delaunay(places).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0)
    lengths = np.zeros((nodes, nodes))
    lengths[*near.T] = np.linalg.norm(places[near[:, 0]] - places[near[:, 1]], axis=1)
    is_built = (minimum_spanning_tree(lengths).toarray()[*near.T] > 0) | (random.random(len(near)) < loops / 2)
    return *near[is_built].T.tolist(), lengths[*near[is_built].T]


def _summing(places, nodes):
    """The matrix that adds up values by their places."""
    return ca.DM(ca.Sparsity.triplet(nodes, len(places), list(places), range(len(places))), 1.0)


def power_grid(buses):
    """Optimal power flow with alternating current, in polar form, with limits on voltages and lines."""
    random, model = np.random.default_rng(0), Builder()
    starts, ends, lengths = _network(random, buses, 0.5)
    admittance = 1 / ((0.01 + 0.04 * lengths) * (random.uniform(0.1, 0.3, lengths.size) + 1j))
    load, plants = random.uniform(0, 0.5, buses), np.sort(random.permutation(buses)[: buses // 5]).tolist()
    capacity = random.uniform(1, 3.5, len(plants))
    voltage, angle = model.variables(buses, 1, 0.94, 1.06), model.variables(buses, 0)
    real = model.variables(len(plants), capacity / 2, 0, capacity)
    reactive = model.variables(len(plants), 0, -capacity / 2, capacity / 2)
    net = _summing(plants, buses) @ ca.horzcat(real, reactive) - model.duty * ca.DM(np.outer(load, [1, 0.25]))
    for here, there in ((starts, ends), (ends, starts)):
        shift, product = angle[here] - angle[there], voltage[here] * voltage[there]
        along, across = voltage[here] ** 2 - product * ca.cos(shift), product * ca.sin(shift)
        g, b = ca.DM(admittance.real), ca.DM(admittance.imag)
        flows = ca.horzcat(g * along - b * across, -b * along - g * across)
        net -= _summing(here, buses) @ flows
        model.require(ca.sum2(flows**2), -np.inf, 2.0**2)
    model.require(ca.vertcat(ca.vec(net), angle[0]))
    prices = random.uniform([1000, 0], [4000, 500], (len(plants), 2))
    return model.minimize(ca.dot(prices[:, 0], real) + ca.dot(prices[:, 1], real**2))


def gas_network(nodes):
    """The cheapest supply that keeps every pressure within its limits, by Weymouth's law for each pipe."""
    random, model = np.random.default_rng(0), Builder()
    starts, ends, lengths = _network(random, nodes, 0.3)
    demand, wells = random.uniform(0, 2, nodes), np.sort(random.permutation(nodes)[: nodes // 12]).tolist()
    pressure, flow = model.variables(nodes, 55, 40, 70), model.variables(lengths.size, 1)
    supply = model.variables(len(wells), 10, 0, 40)
    model.require(pressure[starts] ** 2 - pressure[ends] ** 2 - ca.DM(0.8 * lengths) * flow * ca.sqrt(flow**2 + 0.01))
    arriving = (_summing(ends, nodes) - _summing(starts, nodes)) @ flow + _summing(wells, nodes) @ supply
    model.require(arriving - model.duty * ca.DM(demand))
    return model.minimize(ca.dot(random.uniform(1, 3, len(wells)), supply) + 0.01 * ca.sumsqr(supply))


def rocket(steps):
    """Goddard's rocket flies as high as its fuel allows. The duty is its empty mass."""
    model, share = Builder(), np.linspace(0, 1, steps + 1)
    height, speed = model.variables(steps + 1, 1, 1), model.variables(steps + 1, share * (1 - share), 0)
    mass, thrust = model.variables(steps + 1, 1 - 0.4 * share, 0.1, 1), model.variables(steps + 1, 1.75, 0, 3.5)
    step, drag = model.variables(1, 1, 0) / steps, 310 * speed**2 * ca.exp(500 * (1 - height))
    for state, rate in ((height, speed), (speed, (thrust - drag) / mass - height**-2), (mass, -2 * thrust)):
        model.integrate(state, rate, step)
    model.require(ca.vertcat(height[0] - 1, speed[0], mass[0] - 1, mass[-1] - 0.6 * model.duty))
    return model.minimize(-height[-1])


def crane(steps):
    """A trolley moves a swinging load with the least effort, in a given time. The duty is the distance."""
    model, share = Builder(), np.linspace(0, 1, steps + 1)
    place, speed = model.variables(steps + 1, 10 * share), model.variables(steps + 1, 0, -1.8, 1.8)
    angle, swing = model.variables(steps + 1, 0, -0.12, 0.12), model.variables(steps + 1, 0)
    push = model.variables(steps + 1, 0, -1, 1)
    torque = -(9.81 * ca.sin(angle) + push * ca.cos(angle)) / 5
    for state, rate in ((place, speed), (speed, push), (angle, swing), (swing, torque)):
        model.integrate(state, rate, 9 / steps)
        model.require(ca.vertcat(state[0], state[-1] - (10 * model.duty if state is place else 0)))
    return model.minimize(ca.sumsqr(push) * 9 / steps)


def column(trays):
    """A binary distillation column meets two purities over a day of changing feed, with the least boil-up."""
    model, hours, feed_tray = Builder(), 24, trays // 2
    profile = np.linspace(0.02, 0.98, trays)
    liquid = ca.reshape(model.variables(trays * hours, np.tile(profile, hours), 0, 1), trays, hours)
    reflux, boilup = model.variables(hours, 3, 0.1, 10), model.variables(hours, 3.5, 0.1, 4.5)
    for hour in range(hours):
        x, feed = liquid[:, hour], model.duty * (1 + 0.2 * np.sin(2 * np.pi * hour / hours))
        down = (reflux[hour] + feed * ca.DM(1.0 * (np.arange(1, trays) <= feed_tray))) * x[1:]
        up = boilup[hour] * 1.5 * x[:-1] / (1 + 0.5 * x[:-1])
        top, bottom = boilup[hour] - reflux[hour], reflux[hour] + feed - boilup[hour]
        gain = ca.vertcat(down - up, -top * x[-1]) - ca.vertcat(bottom * x[0], down - up)
        gain[feed_tray] += 0.5 * feed
        model.require(0.5 * (x - liquid[:, hour - 1]) - 60 * gain)
        model.require(ca.vertcat(top, bottom, x[-1] - 0.99, 0.01 - x[0]), 0, np.inf)
    return model.minimize(ca.sum1(boilup) + ca.sumsqr(ca.diff(boilup)) + ca.sumsqr(ca.diff(reflux)))


MODELS = {  # With a duty that cannot be met.
    "Power grid, 300 buses": (partial(power_grid, 300), 2.0),
    "Power grid, 2,000 buses": (partial(power_grid, 2000), 2.0),
    "Gas network": (partial(gas_network, 1000), 3.0),
    "Rocket": (partial(rocket, 400), 1.8),
    "Crane": (partial(crane, 500), 1.5),
    "Distillation column": (partial(column, 41), 2.0),
}


class Run(NamedTuple):
    status: str
    cost: float
    iterations: int
    seconds: float


def _solve(solver, **inputs):
    start = time.process_time()
    found = solver(**inputs)
    seconds, stats = time.process_time() - start, solver.stats()
    return found, Run(stats["return_status"], float(found["f"]), stats["iter_count"], seconds)


def _three_runs(name, build, excessive_duty):
    """The quickest of a few tries at each. Making a solver, which derives the derivatives, is not timed."""
    import sqpdust.casadi

    nlp, inputs = build()
    if name == "ipopt":
        cold, warm = (ca.nlpsol("s", name, nlp, {"ipopt": IPOPT | more}) for more in ({}, IPOPT_WARM))
    else:
        cold, warm = (sqpdust.casadi.nlpsol("s", name, nlp, {"warm_start": each}) for each in (False, True))
    tries = []
    for _ in range(REPEATS):
        found, first = _solve(cold, p=1, **inputs)
        near = inputs | {"x0": found["x"], "lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}
        warm(p=1, **near)
        tries.append([first, _solve(warm, p=CHANGED_DUTY, **near)[1], _solve(cold, p=excessive_duty, **inputs)[1]])
    return len(inputs["x0"]), [min(each, key=lambda run: run.seconds) for each in zip(*tries, strict=True)]


def _cell(run, other, is_feasible):
    if run.status != ("Solve_Succeeded" if is_feasible else "Infeasible_Problem_Detected"):
        return run.status
    is_worse = is_feasible and other.status == run.status and run.cost > other.cost + 1e-5 * abs(other.cost)
    return f"{run.iterations}, {1e3 * run.seconds:.0f} ms" + ", a higher cost" * is_worse


def models():
    """Power flow, a gas network, trajectories and a column, beside Ipopt: cold, warm and infeasible."""
    rows, ratios = [], []
    for title, given in MODELS.items():
        (size, ours), (_, ipopts) = (
            in_child(partial(_three_runs, name, *given), SECONDS) for name in ("dust", "ipopt")
        )
        rows.append([title, f"{size:,}"])
        for own, other, is_feasible in zip(ours, ipopts, (True, True, False), strict=True):
            rows[-1] += [_cell(own, other, is_feasible), _cell(other, own, is_feasible)]
        ratios.append([own.seconds / other.seconds for own, other in zip(ours, ipopts, strict=True)])
    rows.append(
        ["Time against Ipopt", "", *(cell for each in np.transpose(ratios) for cell in (geometric_mean(each), ""))]
    )
    headings = [heading for start in ("Cold", "Warm", "Infeasible") for heading in (f"{start}: `dust`", "Ipopt")]
    print_table("Iterations and processor time", ["", "Variables", *headings], rows)
