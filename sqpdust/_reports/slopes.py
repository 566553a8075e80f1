"""The record that `sensitivity` returns. Stored ones need this module's name and those of the fields."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqpdust._arrays import Dense, Vector
from sqpdust._reports.layout import Page, Table

MOST_COLUMNS = 6


@dataclass(repr=False, eq=False)
class Sensitivity(Page):
    """See `sensitivity`."""

    x: Dense
    fun: Vector
    multipliers: Dense
    doubts: tuple[str, ...] = ()

    def _blocks(self) -> Iterator[str | Table]:
        shown = min(self.fun.size, MOST_COLUMNS)
        yield "The change of the solution per unit of each parameter" + (
            f", for the first {shown} of {self.fun.size}:" if shown < self.fun.size else ":"
        )
        rows = [("fun", *self.fun[:shown].tolist())]
        for name, derivatives in (("x", self.x), ("multipliers", self.multipliers)):
            rows += [(f"{name}[{i}]", *row) for i, row in enumerate(derivatives[:, :shown].tolist())]
        yield Table(("", *(f"p[{k}]" for k in range(shown))), rows)
        if self.doubts:
            yield f"Take care: {'; '.join(self.doubts)}."
