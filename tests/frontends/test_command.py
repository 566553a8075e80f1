"""The command: AMPL's protocol, the forms of a file, and bad input."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from nl_files import DISC, DISC_DUALS, DISC_X, binary, lines, nl

from sqpdust.__main__ import main

pytest.importorskip("casadi")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("sqpdust_options", raising=False)

    def run(content, *arguments, stub="model.nl"):
        Path("model.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        (sol := Path("model.sol")).unlink(missing_ok=True)
        code, (out, err) = main([stub, *arguments]), capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, sol=sol.read_text("utf-8") if sol.exists() else None)

    return run


def numbers(sol):
    """The duals and the variables, and the line after them."""
    rows = sol.partition("\n\nOptions\n")[2].splitlines()
    end = next(i for i, row in enumerate(rows) if row.startswith("objno"))
    return [float(row) for row in rows[8:end]], rows[end]


def assert_refused(done, *words):
    assert (done.code, done.out, done.sol, done.err.count("\n")) == (2, "", None, 1)
    assert all(word in done.err for word in ("model.nl", *words)), done.err


def test_the_protocol(run, method):
    done = run(DISC, "-AMPL", f"method={method.__name__}", stub="model")
    assert done.code == 0 and done.sol.startswith(done.out + "\nOptions\n3\n1\n1\n0\n2\n2\n3\n3\n")
    assert float(done.out.partition(": optimal solution; objective ")[2]) == pytest.approx(7)
    assert numbers(done.sol) == (pytest.approx(DISC_DUALS + DISC_X, abs=1e-5), "objno 0 0")


FORMS = {
    "binary": binary(DISC),
    "big-endian": binary(DISC, ">"),
    "short operators": binary(DISC, form="z"),
    "Windows": DISC.replace("\n", "\r\n"),
    "old Mac": DISC.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + DISC,
    "UTF-16": DISC.encode("utf-16"),
    "blank lines at the end": DISC + "\n \r\n\t\n",
    "comments in Latin-1": DISC.replace("\n", " \t# débit\x0c\x85\n").encode("latin-1")[:-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer(run, form):
    assert run(FORMS[form], "-AMPL").sol == run(DISC, "-AMPL").sol


def test_a_long_integer_constant_of_a_binary_file(run):
    assert "objective -70000\n" in run(binary(nl("O0 0, o0, l-70000, o5, v0, s2, b, 3", 1)), "-AMPL").out


def test_the_sol_file_repeats_the_headers_options(run):
    body = "O0 0, n0, b, 4 2"
    assert run(nl(body, 1, first="g3 1 3 0 1e-05"), "-s").sol.endswith(
        lines("Options,5,1,3,0,0,0,1,1,1e-05,2.0,objno 0 0")
    )
    assert run(nl(body, 1, first="g0"), "-AMPL").sol.endswith("objective 0\n\n2.0\nobjno 0 0\n")


def test_bound_duals_on_request(run):
    suffixes = run(DISC, "-AMPL", "bound_duals=1").sol.partition("objno 0 0\n")[2].splitlines()
    assert suffixes[:2] + suffixes[3:7] == [
        *("suffix 4 1 3 0 0", "rc", "suffix 4 0 13 0 0", "ipopt_zL_out", "suffix 4 1 13 0 0", "ipopt_zU_out")
    ]
    assert [float(word) for word in suffixes[2].split()] == pytest.approx([2, 1.25])


def test_options_come_from_the_environment_and_then_the_line(run, monkeypatch):
    monkeypatch.setenv("sqpdust_options", "method = 'fonco' max_iter 0 outlev=2")
    done = run(DISC)
    assert done.code == 1 and "fonco stopped after 0 iterations" in done.out and "maxcv" in done.out
    done = run(DISC, "maxiter=50", "wantsol=6")
    assert done.code == 0 and done.sol is None and "_svar[3]  4.0" in done.out and "_scon[2]" in done.out


@pytest.mark.parametrize("option", ["colour=red", "maxiter=many", "method=slsqp", "objno=2", "wantsol=-1", "gtol"])
def test_a_bad_option(run, option):
    assert_refused(run(DISC, "-AMPL", option), option.partition("=")[0])


@pytest.mark.parametrize(
    ("body", "option", "code", "result"),
    [
        ("C0, o5, v0, n2, O0 0, n0, r, 1 -1, b, 3", "", 0, 200),
        ("C0, n0, O0 0, n0, r, 3, b, 0 2 1", "", 0, 200),
        ("C0, n0, O0 1, v0, r, 3, b, 3", "", 1, 300),
        ("C0, o44, v0, O0 0, n0, r, 4 5, b, 3", "maxiter=1", 1, 400),
        ("C0, o44, v0, O0 0, n0, r, 4 5, b, 3", "maxtime=0", 1, 401),
        ("C0, o43, v0, O0 0, n0, r, 4 5, b, 1 -1", "", 1, 501),
    ],
)
def test_each_ending(run, body, option, code, result):
    assert run(nl(body, 1, 1), option).code == code
    done = run(nl(body, 1, 1), "-AMPL", option)
    assert (done.code, numbers(done.sol)[1]) == (0, f"objno 0 {result}")


def test_the_choice_of_an_objective(run):
    model = nl("O0 0, n0, O1 1, n10, x1, 0 2, b, 0 1 3, G0 1, 0 1, G1 1, 0 1", 1, objectives=2)
    assert "objective 1\nThat is the first of 2" in run(model, "-AMPL").out
    assert numbers(run(model, "-AMPL", "objno=2").sol) == ([3], "objno 1 0")
    assert numbers(run(model, "-AMPL", "objno=0").sol)[0] == [2]


def test_names_come_from_the_files_beside_it_and_stay_text(run):
    Path("model.row").write_text("\ufeffdisc\x1b[2J\r\nmix\r\ngain\r\n\r\n", "utf-8")
    Path("model.col").write_bytes(b"east\nnorth\nd\xe9bit")
    done = run(DISC.replace("0 -1 70000", "2 9"), "-AMPL")
    assert all(name in done.sol for name in ("disc [2J", "mix", "bound on débit")) and "\x1b" not in done.out
    Path("model.row").write_text("disc\n")
    assert "_scon[2]" in run(DISC.replace("0 -1 70000", "2 9")).out


REFUSED = {
    "integer variables, and the model has _svar[2]": nl("O0 0, n0, b, 3, 0 0 1", 2, integers=1),
    "line 14: sqpdust takes no complementarity (in constraint _scon[1])": nl("C0, n0, r, 5 1 1, b, 2 0", 1, 1, 0),
    "external function gsl_sf_gamma": nl("F0 1 -1 gsl_sf_gamma, O0 0, f0 1, v0, b, 3", 1),
    "operator alldiff": nl("O0 0, o74, 2, v0, v0, b, 3", 1),
    "operator o99": nl("O0 0, o99, v0, b, 3", 1),
    "logical constraints": nl("L0, o22, v0, n1, O0 0, n0, b, 3", 1),
    "special ordered sets": nl("S0 1 sosno, 0 1, O0 0, n0, b, 3", 1),
    "it is empty": "",
    "no .nl file": "minimize cost: x;\n",
    "too short": nl("O0 0, n0, b, 3", 40_000_000),
    "over the limit": nl("O0 0, n0, b, 3", 10**15),
    "cut short": nl("O0 0, o54, 2000000000, v0", 1),
    "nested deeper": nl("O0 0, " + "o16, " * 100_001 + "v0, b, 3", 1),
    "no variable 1": nl("V1 0 0, v1, O0 0, v1, b, 3", 1, defined=1),
    "comes twice": DISC + lines("C1, n5"),
    "not a number": DISC.replace("\nn0\n", "\nnnan\n"),
    "not finite": DISC.replace("1.25", "1e999"),
    "outside 0 to 2": DISC.replace("2 1.25", "-1 1.25"),
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_what_is_refused(run, complaint):
    assert_refused(run(REFUSED[complaint], "-AMPL"), complaint)


def test_integers_on_request_or_fixed(run):
    assert numbers(run(nl("O0 1, v0, b, 1 2.5", 1, integers=1), "-s", "relax_integrality=yes").sol)[0] == [2.5]
    assert run(nl("O0 1, v0, b, 4 2", 1, integers=1)).code == 0


def test_nesting_beyond_pythons_recursion(run):
    model = nl("O0 0, o77, " + "o16, " * 1500 + "o1, v0, n3, b, 3", 1)
    assert numbers(run(model, "-AMPL").sol)[0] == pytest.approx([3])


@pytest.mark.parametrize("whole", [DISC.encode(), binary(DISC)], ids=["text", "binary"])
def test_a_file_that_is_cut_is_refused(run, whole):
    for size in range(len(whole.removesuffix(b".25\n"))):
        assert_refused(run(whole[:size], "-AMPL"))


def test_a_last_number_that_may_be_cut_draws_a_warning(run):
    whole, unended = run(DISC, "-AMPL"), run(DISC[:-1], "-AMPL")
    assert unended.sol == whole.sol and whole.err == "" and "no line end" in unended.err


@pytest.mark.parametrize("whole", [DISC.encode(), binary(DISC)], ids=["text", "binary"])
def test_a_spoilt_file_is_solved_or_refused(run, whole):
    random, codes = np.random.default_rng(0), set()
    pieces = [
        b"",
        b"-",
        b"\n",
        b"9" * 12,
        b"1e308",
        b"inf",
        b"\xff" * 4,
        b"\x00",
        *(bytes([c]) for c in b"0123579ovnV "),
    ]
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", "250"))):
        data = bytearray(whole)
        for at in random.integers(len(data), size=random.integers(1, 3)):
            data[at : at + random.integers(3)] = pieces[random.integers(len(pieces))]
        done = run(bytes(data), "-AMPL", "maxiter=3")
        codes.add(done.code)
        if done.code or done.sol is None:
            assert_refused(done)
    assert codes == {0, 2}


def test_help_version_and_missing_files(run, capsys):
    assert (main(["--help"]), main(["-v"]), main([]), main(["--colour"]), main(["absent"]), main(["."])) == (
        0,
        0,
        2,
        2,
        2,
        2,
    )
    out, err = capsys.readouterr()
    assert "usage: sqpdust" in out and out.splitlines()[-1].startswith("sqpdust 0.")
    assert "absent.nl: No such file" in err and len(err.splitlines()) == 4


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="It sends a signal")
def test_an_interrupted_run_still_writes_its_point(tmp_path):
    n = 2000  # Rosenbrock's chain takes thousands of iterations.
    terms = "".join(f"o2, n100, o77, o1, v{j + 1}, o77, v{j}, o77, o1, v{j}, n1, " for j in range(n - 1))
    (tmp_path / "model.nl").write_text(nl(f"O0 0, o54, {2 * n - 2}, {terms} b, {'3, ' * n}", n))
    command = [sys.executable, "-m", "sqpdust", tmp_path / "model", "-AMPL", "verbose=2", "maxiter=1e6"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=60)[0]
    assert (tmp_path / "model.sol").read_text().endswith("objno 0 403\n")
