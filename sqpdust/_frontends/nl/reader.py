"""The segments of a file, checked and turned into arrays and expression trees."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from sqpdust._arrays import Vector
from sqpdust._frontends.nl.header import Header, NlError, read_header
from sqpdust._frontends.nl.operators import LACKING, LISTED, OPERATORS, PIECEWISE, SUM, TIMES, Tree, piecewise_linear
from sqpdust._frontends.nl.records import Records
from sqpdust._frontends.program import Intervals, Names

MOST_NESTING = 100_000
CONSTANTS = {"n": "d", "s": "s", "l": "l"}  # The kind of field that follows each key.
ON_VARIABLES, ON_CONSTRAINTS, ON_OBJECTIVES, ON_THE_PROBLEM, IS_REAL = 0, 1, 2, 3, 4  # In the kind of a suffix.
COMPLEMENTARITY = "5"
NO_INTERVALS = Intervals(np.zeros(0), np.zeros(0))


@dataclass
class Entries:
    """Of a sparse matrix."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


@dataclass
class NlFile:
    header: Header
    constraints: dict[int, Tree] = field(default_factory=dict)  # Their nonlinear parts.
    objectives: dict[int, Tree] = field(default_factory=dict)
    maximizes: dict[int, bool] = field(default_factory=dict)
    defined: dict[int, Tree] = field(default_factory=dict)
    jacobian: Entries = field(default_factory=Entries)
    gradients: Entries = field(default_factory=Entries)
    bounds: Intervals = NO_INTERVALS
    limits: Intervals = NO_INTERVALS
    x0: Vector | None = None
    duals: Vector | None = None
    scaling_factors: dict[int, Vector] = field(default_factory=dict)  # By what they are on.


def read_nl(data: bytes, names: Callable[[Header], Names]) -> NlFile:
    """Raises `NlError`. The names are asked for only to say what is refused."""
    return NlReader(*read_header(data), names).read()


class NlReader:
    def __init__(self, header: Header, records: Records, names: Callable[[Header], Names]) -> None:
        self._header, self._records, self._names, self._file = header, records, names, NlFile(header)
        self._seen: set[tuple[str, int]] = set()
        self._constraint: int | None = None  # The one that is being read.

    def read(self) -> NlFile:
        segments: dict[str, Callable[[], None]] = {
            "C": self._constraint_body,
            "J": lambda: self._linear_terms("J", self._header.constraints, self._file.jacobian),
            "G": lambda: self._linear_terms("G", self._header.objectives, self._file.gradients),
            "O": self._objective,
            "V": self._defined_variable,
            "S": self._suffix,
            "r": self._limits,
            "b": self._bounds,
            "x": self._start,
            "d": self._duals,
            "k": self._column_counts,
            "F": lambda: self._refuse(f"sqpdust cannot call the external function {self._records.fields('iiin')[3]}"),
            "L": lambda: self._refuse("sqpdust takes no logical constraints"),
        }
        try:
            while not self._records.is_at_end():
                self._constraint = None
                segments.get(self._records.key(), lambda: self._refuse("no segment starts like this"))()
        except NlError:
            raise
        except EOFError:
            self._refuse("the file ends within a segment, so it is cut short")
        except ValueError:
            self._refuse("a number is missing or invalid")
        self._check_that_nothing_is_missing()
        return self._file

    def _constraint_body(self) -> None:
        (i,) = self._records.fields("i")
        self._constraint = self._once("C", i, self._header.constraints)
        self._file.constraints[i] = self._expression()

    def _objective(self) -> None:
        i, sense = self._records.fields("ii")
        if sense not in (0, 1):
            self._refuse(f"an objective is minimized (0) or maximized (1), not {sense}")
        self._file.maximizes[self._once("O", i, self._header.objectives)] = bool(sense)
        self._file.objectives[i] = self._expression()

    def _defined_variable(self) -> None:
        i, count, _ = self._records.fields("iii")
        self._once("V", i, self._header.variables + self._header.defined_variables, self._header.variables)
        linear = [[TIMES, value, self._variable(j)] for j, value in zip(*self._pairs(count, math.inf), strict=True)]
        self._file.defined[i] = [SUM, *linear, self._expression()]

    def _expression(self) -> Tree:
        """It is in prefix order, and may be nested deeper than Python can recurse."""
        key_of_next, fields = self._records.key, self._records.fields
        node = root = list[Tree]()
        missing, unfinished = 1, list[tuple[list[Any], int]]()
        while True:
            key, missing = key_of_next(), missing - 1
            if key == "v":
                node.append(self._variable(fields("i")[0]))
            elif key != "o":
                node.append(self._constant(key))
            elif (code := fields("o")[0]) == PIECEWISE:
                node.append(self._piecewise_linear())
            else:
                node.append(child := [code])
                unfinished.append((node, missing))
                node, missing = child, self._operand_count(code)
                if len(unfinished) > MOST_NESTING:
                    self._refuse(f"an expression is nested deeper than the limit of {MOST_NESTING}")
            while not missing:
                if not unfinished:
                    return root[0]
                node, missing = unfinished.pop()

    def _operand_count(self, code: int) -> int:
        if code not in OPERATORS:
            self._refuse(f"sqpdust lacks the operator {LACKING.get(code, f'o{code}')}")
        count: int = OPERATORS[code].operands
        if count == LISTED and (count := self._records.record("i")[0]) < 1:
            self._refuse(f"a list must have operands, not {count}")
        return count

    def _constant(self, key: str) -> float:
        if key not in CONSTANTS:
            self._refuse("sqpdust takes no calls or strings" if key in ("f", "h") else "an expression must go on here")
        if math.isnan(value := float(self._records.fields(CONSTANTS[key])[0])):
            self._refuse("a constant is not a number")
        return value

    def _variable(self, j: int) -> int:
        if not (0 <= j < self._header.variables or j in self._file.defined):
            self._refuse(f"there is no variable {j}, or its definition comes later")
        return j

    def _piecewise_linear(self) -> Tree:
        (count,) = self._records.record("i")
        numbers = [self._constant(self._records.key()) for _ in range(2 * count - 1)]
        slopes, breakpoints = numbers[::2], numbers[1::2]
        if not slopes or breakpoints != sorted(breakpoints) or self._records.key() != "v":
            self._refuse("a piecewise-linear term must have slopes, rising breakpoints and then a variable")
        return piecewise_linear(slopes, breakpoints, self._variable(self._records.fields("i")[0]))

    def _linear_terms(self, key: str, rows: int, entries: Entries) -> None:
        i, count = self._records.fields("ii")
        self._once(key, i, rows)
        self._constraint = i if key == "J" else None
        columns, values = self._pairs(count, self._header.variables)
        entries.rows += [i] * count
        entries.columns += columns
        entries.values += values

    def _limits(self) -> None:
        self._file.limits = self._intervals("r", self._header.constraints)

    def _bounds(self) -> None:
        self._file.bounds = self._intervals("b", self._header.variables)

    def _intervals(self, segment: str, count: int) -> Intervals:
        self._once(segment, 0, 1)
        self._records.fields("")
        sides, fields = [], self._records.fields
        for i in range(count):
            self._constraint = i if segment == "r" else None
            match self._records.key():
                case "0":
                    lower, upper = fields("dd")
                case "1":
                    lower, upper = -math.inf, fields("d")[0]
                case "2":
                    lower, upper = fields("d")[0], math.inf
                case "3":
                    lower, upper = -math.inf, math.inf
                    fields("")
                case "4":
                    lower = upper = fields("d")[0]
                case key:
                    is_complementarity = key == COMPLEMENTARITY and segment == "r"
                    self._refuse("sqpdust takes no complementarity" if is_complementarity else "limits must stand here")
            if not (lower < math.inf and upper > -math.inf):
                self._refuse("a limit is not a number, or is infinite on the wrong side")
            sides.append((lower, upper))
        return Intervals(*np.array(sides, dtype=float).reshape(count, 2).T.copy())

    def _start(self) -> None:
        self._file.x0 = self._sparse_vector("x", self._header.variables, math.nan)

    def _duals(self) -> None:
        self._file.duals = self._sparse_vector("d", self._header.constraints)

    def _suffix(self) -> None:
        (kind, count, name), header = self._records.fields("iin"), self._header
        on = kind & ON_THE_PROBLEM
        size = (header.variables, header.constraints, header.objectives, 1)[on]
        indices, values = self._pairs(count, size, "id" if kind & IS_REAL else "ii", may_be_infinite=True)
        if name == "sosno" and any(values):
            self._refuse("sqpdust takes no special ordered sets, which the suffix sosno declares")
        if name == "scaling_factor":  # Other suffixes are for other solvers.
            self._once(f"S {name}", on, IS_REAL)
            if not all(map(math.isfinite, values)):
                self._refuse(f"the suffix {name} must be finite")
            self._file.scaling_factors[on] = _scattered(indices, values, size)

    def _column_counts(self) -> None:
        """The J segments tell the same."""
        (count,) = self._records.fields("i")
        for _ in range(count):
            self._records.record("i")

    def _sparse_vector(self, key: str, size: int, default: float = 0.0) -> Vector:
        self._once(key, 0, 1)
        (count,) = self._records.fields("i")
        return _scattered(*self._pairs(count, size), size, default)

    def _pairs(self, count: int, size: float, kinds: str = "id", may_be_infinite: bool = False) -> tuple[Any, Any]:
        if count < 0:
            self._refuse(f"a count cannot be {count}")
        indices, values = self._records.pairs(count, kinds)
        if count and not (min(indices) >= 0 and max(indices) < size):
            self._refuse(f"the segment that ends here has an index outside 0 to {size - 1}")
        if not (may_be_infinite or all(map(math.isfinite, values))):
            self._refuse("a coefficient or a starting value is not finite")
        return indices, values

    def _once(self, key: str, i: int, end: int, start: int = 0) -> int:
        if not start <= i < end:
            self._refuse(f"the header announces no {key}{i}")
        if (key, i) in self._seen:
            self._refuse(f"this {key} segment comes twice")
        self._seen.add((key, i))
        return i

    def _check_that_nothing_is_missing(self) -> None:
        """A file that is cut between two segments looks whole otherwise."""
        file, header, self._constraint = self._file, self._header, None
        nonlinear = range(min(header.nonlinear_constraints, header.constraints))
        is_missing = {
            "constraints": not all(i in file.constraints for i in nonlinear),
            "logical constraints": header.logical_constraints,
            "objectives": len(file.objectives) < header.objectives,
            "limits of the constraints": file.limits.lower.size < header.constraints,
            "bounds": file.bounds.lower.size < header.variables,
            "Jacobian entries": len(file.jacobian.values) < header.jacobian_entries,
            "gradient entries": len(file.gradients.values) < header.gradient_entries,
        }
        for what in filter(is_missing.get, is_missing):
            self._refuse(f"the file ends without all the {what} that its header announces, so it is cut short")

    def _refuse(self, complaint: str) -> NoReturn:
        if self._constraint is not None:
            complaint += f" (in constraint {self._names(self._header).constraints[self._constraint]})"
        raise NlError(self._records.place(), complaint) from None


def _scattered(indices: list[int], values: list[float], size: int, default: float = 0.0) -> Vector:
    vector = np.full(size, default)
    vector[indices] = values
    return vector
