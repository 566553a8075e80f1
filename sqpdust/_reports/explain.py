"""Why a run ended as it did."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sqpdust._output.record import record_of
from sqpdust._reports.conflict import irreducible_conflict
from sqpdust._reports.layout import MOST_LINES, Page, Table
from sqpdust._reports.linearization import Finding, Linearization
from sqpdust._reports.notes import notes_on, notes_on_slopes
from sqpdust._reports.redundancy import implied_members
from sqpdust._reports.slopes import Sensitivity
from sqpdust._status import Status

ACTIVE = 1e-6  # The scaled distance from a limit.
LOCAL = (
    "This finding is local: it holds near x. If the constraints are not convex, a feasible point may lie "
    "elsewhere, and another x0 may find it."
)
GLOBAL = "Such a finding is local in general. These constraints are linear, so it holds for every x."


@dataclass(repr=False)
class Report(Page):
    """See `explain`."""

    status: Status
    summary: str
    advice: str = ""
    conflict: list[Finding] = field(default_factory=list)
    violated: list[Finding] = field(default_factory=list)
    active: list[Finding] = field(default_factory=list)
    redundant: list[Finding] = field(default_factory=list)
    kinks: tuple[str, ...] = ()  # A plain default, which the oldest pickles fall back on.
    notes: tuple[str, ...] = ()

    def _blocks(self) -> Iterator[str | Table]:
        yield self.summary
        if self.conflict:
            yield _violations(self.conflict)
        in_conflict = set(self.conflict)
        if others := [each for each in self.violated if each not in in_conflict]:
            yield "These are violated too:" if self.conflict else "These are violated at x:"
            yield _violations(others)
        if self.active:
            prices = [(*_cells(each), each.shadow_price) for each in self.active]
            yield Table(("constraint", "asks", "shadow price"), prices)
        if self.redundant:
            yield "These are redundant at x, so the prices of those named beside them are not unique:"
            causes = [(*_cells(each), ", ".join(each.implied_by[:6])) for each in self.redundant]
            yield Table(("constraint", "asks", "follows from"), causes)
        if self.kinks:
            yield f"x is on a kink of {_listed(self.kinks)}. Slopes and prices are those of a combination of its sides."
        yield from self.notes
        if self.advice:
            yield self.advice


@np.errstate(under="ignore")
def explain(result: Mapping[str, Any] | Sensitivity) -> Report:
    """Say why a run ended as it did: which constraints conflict, which bind, or what to try.

    No function of the problem is called, so an unpickled result will do.

    Parameters
    ----------
    result : OptimizeResult
        From one of this package's methods, or from `multistart`. Given what `sensitivity` returned, the report
        names the variable that each parameter moves most.

    Returns
    -------
    report
        It prints in a terminal and in a notebook, and has these fields.

        status : Status
        summary, advice : str
        conflict : list of findings
            If infeasible: rows and bounds that cannot hold together in the problem linearized at x,
            though any fewer of them can.
        violated : list of findings
            All that x violates, the worst first.
        active : list of findings
            If solved: the rows and bounds at their limits.
        redundant : list of findings
            Those of `active` that follow from the others, to first order.
        kinks : tuple of str
            If x is on a kink: ``"fun"`` if the objective bends there, and the constraints that do.
        notes : tuple of str
            On the residuals of a sum of squares, on `hess_inv`, and on the runs of `multistart`.

        A finding has a `label` such as ``"constraints[2][0]"`` or ``"bounds[3]"``, and a `name` from a
        dict's ``"name"`` key or the function's name. It asks that `value` stand in `relation` to `limit`,
        misses by `violation`, and would admit x with `relaxed_limit`. An active one has a `shadow_price`,
        the change of the least `fun` per unit that `limit` rises. A redundant one is `implied_by` labels.

    Examples
    --------
    >>> import sqpdust
    >>> budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "name": "budget"}
    >>> result = sqpdust.dust(lambda x: x @ x, [0, 0], bounds=[(0, 0.3)] * 2, constraints=budget)
    >>> [finding.name or finding.label for finding in sqpdust.explain(result).conflict]
    ['budget', 'bounds[0]', 'bounds[1]']
    """
    if isinstance(result, Sensitivity):
        return Report(Status.SUCCESS, "How the solution moves with its parameters:", notes=notes_on_slopes(result))
    record = record_of(result)
    if record is None:
        raise TypeError(
            "`result` must be the result that one of sqpdust's methods returned, or a pickle or `copy.copy` of it, "
            f"not this {type(result).__name__}"
        )
    system = Linearization(result, record)
    worst_first = np.argsort(-system.violation, kind="stable")[: np.count_nonzero(system.violation > 0)]
    report = Report(Status(result["status"]), "", violated=[system.finding(i) for i in worst_first])
    report.kinks = tuple(
        dict.fromkeys("fun" if i < 0 else _cells(system.finding(i))[0] for i in record.get("bending", ()))
    )
    report.notes = notes_on(result)
    if report.status is Status.INFEASIBLE:
        _find_conflict(report, system)
    elif report.status is Status.SUCCESS:
        _find_active(report, system, result)
    else:
        report.summary = (
            f"Not solved: {result['method']} stopped after {_count(result['nit'], 'iteration')} with status "
            f"{report.status.name}. At x, fun = {result['fun']:.7g} and the violation is {result['maxcv']:.3g}."
        )
        report.advice = result["message"]
    return report


def _find_conflict(report: Report, system: Linearization) -> None:
    members = irreducible_conflict(system.A, system.b, system.weights)
    report.conflict = [system.finding(i) for i in members]
    report.summary = (
        f"Infeasible: these {members.size} constraints conflict. "
        f"Any {members.size - 1} of them could hold, to first order."
        if members.size > 1
        else "Infeasible: this constraint cannot hold near x, whatever the others allow."
    )
    report.advice = GLOBAL if system.is_linear[members].all() else LOCAL


def _find_active(report: Report, system: Linearization, result: Mapping[str, Any]) -> None:
    members = np.flatnonzero(system.is_equality | (system.b >= -ACTIVE))
    report.violated = []  # What is left is within the rounding or noise that the run allowed for.
    report.active = [system.finding(i, shadow_price=system.shadow_price(i)) for i in members.tolist()]
    implied = implied_members(system.A[members], system.is_equality[members])
    for member, causes in (implied or {}).items():
        i, labels = members[member], tuple(system.label(i) for i in members[causes])
        report.redundant.append(system.finding(i, shadow_price=system.shadow_price(i), implied_by=labels))
    report.summary = (
        f"Solved: fun = {result['fun']:.10g} after {_count(result['nit'], 'iteration')} of {result['method']}, "
        f"with {_count(members.size, 'active constraint')}."
    )
    if members.size:
        report.advice = "A shadow price is the change of the least fun per unit that the limit rises."
        report.advice += " There are too many active constraints to look for redundant ones." * (implied is None)


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names[:MOST_LINES]) + f" and {len(names) - MOST_LINES} more" * (len(names) > MOST_LINES)


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _cells(finding: Finding) -> tuple[str, str]:
    title = finding.label if finding.name is None else f"{finding.name} ({finding.label})"
    return title, f"{finding.relation} {finding.limit + 0.0:.7g}"


def _violations(findings: Iterable[Finding]) -> Table:
    rows = [
        (*_cells(each), each.value, each.violation, f"{each.relation} {each.value:.7g}" if each.violation else None)
        for each in findings
    ]
    return Table(("constraint", "asks", "at x", "violation", "x would meet"), rows)
