import subprocess
import sys

import sqpdust

METHODS = {"dust", "fonco", "ssqp", "steering", "trlsep"}
OTHERS = {"Status", "SumOfSquares", "compare", "curve_fit", "explain", "multistart", "plot", "sensitivity"}
FRONT_ENDS = {"casadi", "pyomo"}  # They become attributes once they are imported.


def test_the_public_names():
    public = {name for name in vars(sqpdust) if not name.startswith("_")}
    assert public - FRONT_ENDS == set(sqpdust.__all__) == METHODS | OTHERS


WITHOUT_THE_EXTRA = """
import importlib, sys
sys.modules.update(casadi=None, pyomo=None, matplotlib=None)
import sqpdust
assert sqpdust.dust(lambda x: (x[0] - 1) ** 2, [0.0]).success
for name in "casadi", "pyomo":
    try:
        importlib.import_module(f"sqpdust.{name}")
    except ImportError as error:
        print(error, file=sys.stderr)
from sqpdust.__main__ import main
sys.exit(main(["model.nl"]))
"""


def test_only_the_front_ends_need_the_extra_and_they_say_so():
    done = subprocess.run([sys.executable, "-c", WITHOUT_THE_EXTRA], capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count('pip install "sqpdust[models]"') == 3
