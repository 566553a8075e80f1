"""The .sol file that AMPL, JuMP and Pyomo read back. They all take the text form."""

from collections.abc import Iterator, Mapping

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._frontends.nl.header import Header
from sqpdust._frontends.nl.reader import IS_REAL, ON_VARIABLES
from sqpdust._frontends.program import Solution
from sqpdust._status import Status

# The hundreds mean solved, infeasible, unbounded, stopped by a limit, and failed.
SOLVE_RESULTS = {
    Status.SUCCESS: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.EVALUATION_LIMIT: 402,
    Status.CALLBACK: 403,
    Status.STALLED: 500,
    Status.NOT_FINITE: 501,
}


def sol_lines(
    header: Header, message: str, solution: Solution, objective: int | None, suffixes: Mapping[str, Vector]
) -> Iterator[str]:
    # An empty line ends the message. For some readers, so does one that starts with a name such as "Options".
    yield from ("* " * line.lstrip().startswith("Options") + line for line in message.splitlines() if line.strip())
    yield ""
    n, m = header.variables, header.constraints
    if header.options:
        yield "Options"
        yield from map(str, (len(header.options) + 2 * (header.tolerance is not None), *header.options, m, m, n, n))
        yield from [] if header.tolerance is None else [repr(header.tolerance)]
    yield from map(repr, np.nan_to_num(solution.duals, posinf=0, neginf=0).tolist() + solution.x[:n].tolist())
    yield f"objno {objective or 0} {SOLVE_RESULTS[solution.status]}"
    for name, values in suffixes.items():
        entries = [f"{j} {value!r}" for j, value in enumerate(np.nan_to_num(values[:n]).tolist()) if value]
        yield from (f"suffix {ON_VARIABLES | IS_REAL} {len(entries)} {len(name) + 1} 0 0", name, *entries)
