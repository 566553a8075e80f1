"""The command `sqpdust`, which speaks the protocol of AMPL's solvers."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from scipy.optimize import OptimizeWarning

from sqpdust._frontends.installation import require, version
from sqpdust._frontends.options import read_option_text
from sqpdust._reports.layout import printable

BAD_INPUT, FAILED = 2, 1
HELP = """\
usage: sqpdust model.nl [name=value ...]   Solve, and say why the run ended as it did.
       sqpdust model -AMPL [name=value ...]   Solve, and write model.sol for AMPL, JuMP or Pyomo.
       sqpdust --help | --version

Names come from model.row and model.col, if they are there. Options come from the environment
variable sqpdust_options, and then from the command line.

  method=dust             Or fonco, steering, ssqp or trlsep.
  verbose=2               Show the iterations. 1 shows a summary, and 3 the checks too.
  maxiter=1000            The most iterations.
  maxtime=SECONDS         The most time for the iterations.
  gtol=1e-6               About the relative error in the variables.
  feasibility_tol=1e-8    The tolerance on each constraint.
  relax_integrality=1     Treat integer variables as continuous. Otherwise they are refused.
  objno=1                 Which objective to take, or 0 for none.
  wantsol=0               The sum of 1 to write model.sol (as -s does), 2 to print the variables,
                          4 to print the duals, and 8 to print no message.
  bound_duals=1           Add the suffixes rc, ipopt_zL_out and ipopt_zU_out to model.sol.
  hessian_approximation=limited-memory   Learn the curvature, and derive no Hessians.

Every other option of the method works too, and so do Ipopt's max_iter, tol, constr_viol_tol,
max_cpu_time, max_wall_time and print_level.

The exit code is 0 if the model was solved or shown to be infeasible, or if model.sol was written.
It is 1 if the run failed, and 2 on bad input."""


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    flags = {word for word in arguments if re.fullmatch(r"-[-A-Za-z=?]+", word)}
    words = [word for word in arguments if word not in flags]
    if flags & {"-h", "--help", "-?", "-="}:
        print(HELP)
        return 0
    if flags & {"-v", "--version"}:
        print(f"sqpdust {version()}")
        return 0
    if unknown := flags - {"-AMPL", "-s", "-e", "--"}:  # -e asks not to echo the options, which we never do.
        return _complain(f"there is no flag {min(unknown)}: see `sqpdust --help`")
    if not words:
        return _complain("name an .nl file to solve, or see `sqpdust --help`")
    return _solve(_path_of(words[0]), words[1:], flags)


def _solve(path: Path, words: list[str], flags: set[str]) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # A model's names need not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        require("casadi", needed_by="the command")
        # It imports CasADi, which `--version` has no time for: Pyomo waits only a few seconds.
        from sqpdust._frontends.nl.stub import solve_stub

        options = {"wantsol": "1"} if "-s" in flags else {}
        options |= read_option_text(os.environ.get("sqpdust_options", ""))  # noqa: SIM112  # AMPL spells it so.
        options |= read_option_text(" ".join(words))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            return solve_stub(path, options, "-AMPL" in flags)
    except ModuleNotFoundError as error:
        return _complain(str(error))
    except BrokenPipeError:  # The reader has seen enough, as `head` does. Python must not flush at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return _complain(f"{error.filename or path}: {error.strerror}")
    except (ValueError, TypeError, OptimizeWarning) as error:
        return _complain(f"{path}{',' if hasattr(error, 'place') else ':'} {error}")
    except MemoryError:
        return _complain(f"{path}: there is not enough memory for this model", FAILED)
    except KeyboardInterrupt:
        return _complain(f"{path}: interrupted", FAILED)


def _path_of(stub: str) -> Path:
    """AMPL leaves out the extension."""
    is_whole = not os.path.exists(f"{stub}.nl") and (stub.lower().endswith(".nl") or os.path.exists(stub))
    return Path(stub if is_whole else f"{stub}.nl")


def _complain(sentence: str, code: int = BAD_INPUT) -> int:
    print(f"sqpdust: {printable(sentence).rstrip('.')}.", file=sys.stderr)
    return code
