"""The code in the README, the docs, the docstrings and the examples runs, and prints what they say."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sqpdust

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
METHODS = [sqpdust.dust, sqpdust.fonco, sqpdust.steering, sqpdust.ssqp, sqpdust.trlsep]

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


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors_of(target)), f"{file}#{anchor}"


def test_the_index_has_every_page_and_the_api_every_name():
    index, api = ((ROOT / "docs" / name).read_text("utf-8") for name in ("index.md", "api.md"))
    for name in {page.relative_to(ROOT / "docs").with_suffix("").as_posix() for page in PAGES[1:]} - {"index"}:
        assert f"]({name}.md)" in index and f"\n{name}\n" in index
    assert set(re.findall(r"auto(?:function|class):: sqpdust\.(\w+)", api)) == set(sqpdust.__all__)


def test_the_reference_has_every_field_and_every_shared_option():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    result = sqpdust.dust(lambda x: x @ x, [1.0])
    options = [
        set(re.findall(r"^(\w+) : ", each.__doc__.split("Other Parameters")[1], re.MULTILINE)) for each in METHODS
    ]
    of_the_papers = {"sufficient_decrease", "backtracking_factor"}
    assert {*result, *result.history, *set.intersection(*options)} - named <= of_the_papers


def test_the_log_on_the_page_of_simulations_names_the_checks_that_run(capsys):
    text, namespace = (ROOT / "docs" / "simulations.md").read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, namespace)
    shown, printed = (set(re.findall(r"\w+: (\w+) \(\d+ calls?\)", each)) for each in (text, capsys.readouterr().out))
    assert shown and shown <= printed


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="SLSQP runs in a forked process")
def test_the_pictures(tmp_path):
    """In a process of its own, since one that has loaded JAX must not fork."""
    subprocess.run([sys.executable, ROOT / "examples" / "pictures.py", tmp_path, "1"], check=True)
    assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(ROOT / "docs" / "pictures"))
    assert all(3000 < file.stat().st_size < 50_000 for file in tmp_path.iterdir())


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
