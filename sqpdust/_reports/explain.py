"""Why a run ended as it did."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sqpdust._output.record import record_of
from sqpdust._reports.conflict import irreducible_certificate
from sqpdust._reports.layout import MOST_LINES, Page, Table, counted, listed
from sqpdust._reports.linearization import Finding, LinearizedConstraints, ModelTerms, read_names
from sqpdust._reports.notes import notes_on, notes_on_checks, notes_on_derivatives
from sqpdust._reports.redundancy import implied_members
from sqpdust._reports.slopes import Sensitivity
from sqpdust._status import Status

ACTIVE = 1e-6  # The scaled distance from a limit.
SHORT_CONFLICT = 10  # Members. A longer one is ranked by weight, and its equalities are summed up.
MOST_BESIDE_A_CONFLICT = 5  # Other violations, and groups of equalities.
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
    # Plain defaults, which older pickles fall back on.
    kinks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _has_names: bool = False  # One for each scalar constraint, so that a label would add nothing.

    def _blocks(self) -> Iterator[str | Table]:
        yield self.summary
        is_ranked = self._has_names or len(self.conflict) > SHORT_CONFLICT
        if self.conflict:
            yield from self._ranked_conflict() if is_ranked else [self._violations(self.conflict)]
        in_conflict = set(self.conflict)
        if others := [each for each in self.violated if each not in in_conflict]:
            yield "These are violated too:" if self.conflict else "These are violated at x:"
            yield self._violations(others, MOST_BESIDE_A_CONFLICT if self.conflict and is_ranked else MOST_LINES)
        if self.active:
            prices = [(*self._cells(each), each.shadow_price) for each in _limits_first(self.active)]
            yield Table(("constraint", "asks", "shadow price"), prices)
        if self.redundant:
            yield "These are redundant at x, so the prices of those named beside them are not unique:"
            titles = {each.label: self._title(each) for each in self.active} if self._has_names else {}
            causes = [[titles.get(label, label) for label in each.implied_by] for each in self.redundant]
            rows = [(*self._cells(each), listed(names, 6)) for each, names in zip(self.redundant, causes, strict=True)]
            yield Table(("constraint", "asks", "follows from"), rows)
        if self.kinks:
            functions = listed(self.kinks, MOST_LINES)
            yield f"x is on a kink of {functions}. Slopes and prices are those of a combination of its sides."
        yield from self.notes
        if self.advice:
            yield self.advice

    def _violations(self, findings: list[Finding], most: int = MOST_LINES) -> Table:
        met = [f"{each.relation} {each.value:.7g}" if each.violation else None for each in findings]
        rows = [(*self._cells(each), each.value, each.violation, it) for each, it in zip(findings, met, strict=True)]
        return Table(("constraint", "asks", "at x", "violation", "x would meet"), rows, most)

    def _ranked_conflict(self) -> Iterator[str | Table]:
        """First what the user can change, the heaviest on top."""
        members = sorted(self.conflict, key=lambda each: -round(each.weight or 0.0, 6))
        limits, links = [each for each in members if _is_limit(each)], [each for each in members if not _is_limit(each)]
        if len(members) <= SHORT_CONFLICT or not limits:
            limits, links = limits + links, []
        elif len(links) == 1:
            limits, links = members, []
        moves = [None if each.move is None else f"{each.move:+.4g}" for each in limits]
        # A member that is not violated is at its limit, but for rounding.
        rows = [
            (*self._cells(it), it.relaxed_limit, it.violation, move) for it, move in zip(limits, moves, strict=True)
        ]
        yield Table(("constraint", "asks", "at x", "violation", "limit must move by"), rows)
        if links:
            groups = Counter(_group_of(each) for each in links).most_common()
            names = listed([f"{name} ({count})" for name, count in groups], MOST_BESIDE_A_CONFLICT)
            worst = max(links, key=lambda each: each.violation)
            yield f"{len(links)} equalities link them: {names}." + (
                f" The most violated is {self._title(worst)}, by {worst.violation:.4g}." if worst.violation else ""
            )

    def _title(self, finding: Finding) -> str:
        if finding.name is None:
            return finding.label
        if finding.is_bound:
            return f"bound on {finding.name}"
        return finding.name if self._has_names else f"{finding.name} ({finding.label})"

    def _cells(self, finding: Finding) -> tuple[str, str]:
        return self._title(finding), f"{finding.relation} {finding.limit + 0.0:.7g}"


def explain(
    result: Mapping[str, Any] | Sensitivity,
    *,
    variable_names: Iterable[Any] | None = None,
    constraint_names: Iterable[Any] | None = None,
) -> Report:
    """Say why a run ended as it did: which constraints conflict, which bind, or what to try.

    No function of the problem is called, so an unpickled result will do.

    Parameters
    ----------
    result : OptimizeResult
        From one of this package's methods, or from `multistart`. Given what `sensitivity` returned, the report
        names the variable that each parameter moves most.
    variable_names : sequence of str, optional
        A name for each variable, by which its bounds are reported.
    constraint_names : sequence of str, optional
        A name for each scalar constraint, in the order given. A function with three values takes three names.

    Returns
    -------
    report
        It prints in a terminal and in a notebook, and has these fields.

        status : Status
            That of the result.
        summary, advice : str
            What happened, and what to try.
        conflict : list of findings
            If infeasible: constraints and bounds that cannot hold together in the problem linearized at x,
            though any fewer of them can.
        violated : list of findings
            All that x violates, the worst first.
        active : list of findings
            If solved: the constraints and bounds at their limits.
        redundant : list of findings
            Those of `active` that follow from the others, to first order.
        kinks : tuple of str
            If x is on a kink: ``"fun"`` if the objective is not smooth there, and the constraints that are not.
        notes : tuple of str
            On the residuals of a sum of squares, on `hess_inv`, on the runs of `multistart`, and on checks
            that took much of the run.

        A finding has a `label` such as ``"constraints[2][0]"`` or ``"bounds[3]"``, and an `index` among the scalar
        constraints or, if it `is_bound`, among the variables. Its `name` is the one given here, or a dict's
        ``"name"``, or the function's name. It asks that `value` stand in `relation` to `limit`, misses by
        `violation`, and would admit x with `relaxed_limit`. A member of a conflict has a `weight` in the
        certificate, and a `move`: the change of its `limit` alone that ends the conflict, to first order.
        An active one has a `shadow_price`, the change of the least `fun` per unit that `limit` rises.
        A redundant one is `implied_by` labels.

    Examples
    --------
    >>> import sqpdust
    >>> budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "name": "budget"}
    >>> result = sqpdust.dust(lambda x: x @ x, [0, 0], bounds=[(0, 0.3)] * 2, constraints=budget)
    >>> [finding.name or finding.label for finding in sqpdust.explain(result).conflict]
    ['budget', 'bounds[0]', 'bounds[1]']
    """
    if isinstance(result, Sensitivity):
        names = read_names(variable_names, len(result.x), "variable")
        summary = "How the solution moves with its parameters:"
        return Report(Status.SUCCESS, summary, notes=notes_on_derivatives(result, names))
    return explain_in_terms(result, ModelTerms(variable_names, constraint_names))


@np.errstate(under="ignore")
def explain_in_terms(result: Mapping[str, Any], terms: ModelTerms) -> Report:
    record = record_of(result)
    if record is None:
        raise TypeError(
            "`result` must be the result that one of sqpdust's methods returned, or a pickle or `copy.copy` of it, "
            f"not this {type(result).__name__}"
        )
    system = LinearizedConstraints(result, record, terms)
    worst_first = np.argsort(-system.violation, kind="stable")[: np.count_nonzero(system.violation > 0)]
    report = Report(Status(result["status"]), "", violated=[system.finding(i) for i in worst_first])
    report._has_names = terms.constraint_names is not None
    nonsmooth = record.get("bending", ())
    report.kinks = tuple(dict.fromkeys("fun" if i < 0 else report._title(system.finding(i)) for i in nonsmooth))
    report.notes = notes_on(result) + notes_on_checks(result, record.get("trace", ()))
    fun, iterations = result["fun"] / terms.objective_factor + 0.0, counted(result["nit"], "iteration")
    if report.status is Status.INFEASIBLE:
        _find_conflict(report, system)
    elif report.status is Status.SUCCESS:
        _find_active(report, system, "least" if terms.objective_factor > 0 else "greatest")
        report.summary = (
            f"Solved: fun = {fun:.10g} after {iterations} of {result['method']}, "
            f"with {counted(len(report.active), 'active constraint')}."
        )
    else:
        violation = result["maxcv"] if terms.constraint_factors is None else system.violation.max(initial=0.0)
        report.summary = (
            f"Not solved: {result['method']} stopped after {iterations} with status "
            f"{report.status.name}. At x, fun = {fun:.7g} and the violation is {violation:.3g}."
        )
        report.advice = result["message"]
    return report


def _find_conflict(report: Report, system: LinearizedConstraints) -> None:
    certificate = irreducible_certificate(system.A, system.b, system.weights)
    report.conflict = system.members_of(certificate)
    count = len(report.conflict)
    report.summary = (
        f"Infeasible: these {count} constraints conflict. Any {count - 1} of them could hold, to first order."
        if count > 1
        else "Infeasible: this constraint cannot hold near x, whatever the others allow."
    )
    report.advice = GLOBAL if system.is_linear[certificate != 0].all() else LOCAL


def _find_active(report: Report, system: LinearizedConstraints, best: str) -> None:
    members = np.flatnonzero(system.is_equality | (system.b >= -ACTIVE))
    report.violated = []  # What is left is within the rounding or noise that the run allowed for.
    report.active = [system.finding(i, shadow_price=system.shadow_price(i)) for i in members.tolist()]
    implied = implied_members(system.A[members], system.is_equality[members])
    for member, causes in (implied or {}).items():
        i, labels = members[member], tuple(system.label(i) for i in members[causes])
        report.redundant.append(system.finding(i, shadow_price=system.shadow_price(i), implied_by=labels))
    if members.size:
        report.advice = f"A shadow price is the change of the {best} fun per unit that the limit rises."
        report.advice += " There are too many active constraints to look for redundant ones." * (implied is None)


def _is_limit(finding: Finding) -> bool:
    """An inequality or a bound is as a rule the user's choice, and an equality a law of the model."""
    return finding.is_bound or finding.relation != "=="


def _limits_first(active: list[Finding]) -> list[Finding]:
    """Where a table cannot hold them all, it starts with the limits that have the highest prices."""
    if len(active) <= MOST_LINES:
        return active
    return sorted(active, key=lambda each: (not _is_limit(each), -abs(each.shadow_price or 0.0)))


def _group_of(finding: Finding) -> str:
    """Its name without the last subscript."""
    if finding.name is None:
        return finding.label[: finding.label.index("]") + 1]
    return finding.name.rpartition("[")[0] or finding.name if finding.name.endswith("]") else finding.name
