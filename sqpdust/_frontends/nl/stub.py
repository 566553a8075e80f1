"""Solving the files that share a stub: the model in .nl, its names in .col and .row, and the answer in .sol."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqpdust._frontends.installation import version
from sqpdust._frontends.nl.header import Header, decoded
from sqpdust._frontends.nl.reader import read_nl
from sqpdust._frontends.nl.sol import sol_lines
from sqpdust._frontends.nl.translation import Translator, without_garbage_collection
from sqpdust._frontends.options import from_text, read_request, take_flag
from sqpdust._frontends.program import ENDINGS, Names, Program, Solution
from sqpdust._frontends.solver import ProgramSolver
from sqpdust._reports.layout import Table, aligned, counted, printable
from sqpdust._status import Status

MOST_BYTES = 2**31
WRITE_SOL, PRINT_VARIABLES, PRINT_DUALS, BE_QUIET = 1, 2, 4, 8  # The bits of AMPL's option `wantsol`.


def solve_stub(path: Path, options: dict[str, Any], is_for_ampl: bool) -> int:
    """Returns the exit code. Bad input raises a `ValueError`, a `TypeError` or an `OSError`."""
    wanted = _take_count(options, "wantsol", 0) | WRITE_SOL * is_for_ampl
    if "outlev" in options:
        options["verbose"] = _take_count(options, "outlev", 0)
    has_chosen, number = "objno" in options, _take_count(options, "objno", 1)
    writes_bound_duals, request = take_flag(options, "bound_duals", False), read_request(options)
    program, header, objective = _read(path, number, has_chosen)
    with _stop_on_interrupt() as interrupted:
        request.options["callback"] = lambda intermediate_result: interrupted.is_set()
        solution = ProgramSolver().solve(program, request)

    if header.may_be_cut:
        caveat = f"{path}: the last line has no line end, so check that its number is whole"
        print(f"sqpdust: {printable(caveat)}.", file=sys.stderr)
    message = f"sqpdust {version()}: {ENDINGS[solution.status]}"
    if solution.result is not None and solution.status not in (Status.INFEASIBLE, Status.NOT_FINITE):
        message += f"; objective {solution.objective:.10g}"
    if header.objectives > 1 and not has_chosen:
        message += f"\nThat is the first of {header.objectives} objectives. The option objno chooses another."
    if not is_for_ampl or solution.status is not Status.SUCCESS:
        message += f"\n\n{solution.explain()}"
    if wanted & WRITE_SOL:
        lines = sol_lines(header, message, solution, objective, solution.bound_duals() if writes_bound_duals else {})
        path.with_suffix(".sol").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    if not wanted & BE_QUIET:
        print(message)
    if wanted & (PRINT_VARIABLES | PRINT_DUALS):
        _print_values(solution, _names(path, header), wanted)
    return 0 if wanted & WRITE_SOL or solution.status in (Status.SUCCESS, Status.INFEASIBLE) else 1


def _read(path: Path, number: int, has_chosen: bool) -> tuple[Program, Header, int | None]:
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"the file is larger than the limit of {MOST_BYTES} bytes")
    with without_garbage_collection():
        file = read_nl(path.read_bytes(), lambda header: _names(path, header))
        header = file.header
        if has_chosen and number > header.objectives:
            raise ValueError(f"Option `objno` is {number}, but the model has {counted(header.objectives, 'objective')}")
        objective = number - 1 if 0 < number <= header.objectives else None
        return Translator().program(file, lambda: _names(path, header), objective), header, objective


def _take_count(options: dict[str, Any], name: str, default: int) -> int:
    if not isinstance(value := from_text(options.pop(name, default)), int) or value < 0:
        raise ValueError(f"Option `{name}` must be a whole number, 0 or more, not {value!r:.60}")
    return value


def _names(path: Path, header: Header) -> Names:
    """Where a file of names is missing or has too few, these are the names by which AMPL can show a component."""

    def names_in(suffix: str, count: int, generic: str) -> list[str]:
        file = path.with_suffix(suffix)
        is_usable = file.is_file() and file.stat().st_size <= MOST_BYTES
        names = [line.strip() for line in decoded(file.read_bytes()).strip().split("\n")] if is_usable else []
        return names[:count] if len(names) >= count and all(names) else [f"{generic}[{i + 1}]" for i in range(count)]

    return Names(names_in(".col", header.variables, "_svar"), names_in(".row", header.constraints, "_scon"))


def _print_values(solution: Solution, names: Names, wanted: int) -> None:
    for bit, headings, own_names, values in (
        (PRINT_VARIABLES, ("variable", "value"), names.variables, solution.x),
        (PRINT_DUALS, ("constraint", "dual"), names.constraints, solution.duals),
    ):
        if wanted & bit:
            rows = [(name, repr(value)) for name, value in zip(own_names, values.tolist(), strict=False)]
            print(f"\n{aligned(Table(headings, rows, len(rows)))}")


@contextmanager
def _stop_on_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C ends the run after its iteration, so that the best point is still reported."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def on_interrupt(*_: Any) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, before)

    before = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
