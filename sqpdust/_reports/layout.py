"""Paragraphs and tables, set for a terminal or for a notebook."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

MOST_LINES = 20
WIDTH = 100


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    most: int = MOST_LINES

    def cells(self) -> list[list[str]]:
        """The headings and the first rows, as text."""
        return [list(self.headings), *([_cell(value) for value in row] for row in self.rows[: self.most])]

    def footnote(self) -> list[str]:
        return [f"... and {len(self.rows) - self.most} more"] if len(self.rows) > self.most else []


class Page:
    """A report that gives its content as `_blocks`, and so prints in both places."""

    def _blocks(self) -> Iterator[str | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(_wrapped(block) if isinstance(block, str) else aligned(block) for block in self._blocks())

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{_as_text(block)}</p>" if isinstance(block, str) else _html(block) for block in self._blocks()
        )


def printable(text: str) -> str:
    """Names must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def listed(texts: Sequence[str], most: int) -> str:
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _cell(value: Any) -> str:
    return printable("" if value is None else f"{value + 0.0:.7g}" if isinstance(value, float) else str(value))


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)


def aligned(table: Table) -> str:
    cells = table.cells()
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return textwrap.indent("\n".join(lines + table.footnote()), "  ")


def _as_text(text: str) -> str:
    """A notebook reads what stands between two dollar signs as mathematics, unless a tag parts them."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))


def _html(table: Table) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{_as_text(cell)}</{tag}>' for cell in row) + "</tr>"

    headings, *rows = table.cells()
    body = "".join(line("td", row) for row in rows)
    return f"<table>{line('th', headings)}{body}</table>" + "".join(f"<p>{note}</p>" for note in table.footnote())
