"""The code in the README, the docs, the docstrings and the examples runs, and prints what they say."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import sqpdust

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


OPTIONAL = "pypfopt|statsmodels|lmfit|jax|torch|control|pyomo|casadi|cvxpy"
SLOW = {"recipes.md": pytest.mark.slow, "frameworks.md": pytest.mark.slow}


@pytest.mark.parametrize("page", [pytest.param(page, id=page.name, marks=SLOW.get(page.name, ())) for page in PAGES])
def test_a_page(page, capsys):
    text, namespace = page.read_text("utf-8"), {}
    for code, printed in re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL):
        for package in re.findall(rf"^(?:from|import) ({OPTIONAL})", code, re.MULTILINE):
            pytest.importorskip(package)
        exec(code, namespace)
        output = capsys.readouterr().out
        assert not printed or output == printed
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


@pytest.mark.parametrize(
    "function",
    [
        sqpdust.explain,
        sqpdust.compare,
        sqpdust.SumOfSquares,
        sqpdust.curve_fit,
        sqpdust.sensitivity,
        sqpdust.multistart,
    ],
)
def test_a_docstring(function):
    (test,) = doctest.DocTestFinder().find(function)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted > failed == 0


@pytest.mark.parametrize(
    ("example", "finding"),
    [
        ("first_run", "these 3 constraints conflict"),
        pytest.param("optimal_control", "Cost 2.961", marks=pytest.mark.slow),
        pytest.param("collocation", "Effort 1.6211", marks=pytest.mark.slow),
        ("epidemic", "at most 10% are ill"),
        ("branch_and_bound", "with a profit of 3.9821"),
    ],
)
def test_an_example(example, finding, capsys):
    runpy.run_path(ROOT / "examples" / f"{example}.py", run_name="__main__")
    assert finding in capsys.readouterr().out
