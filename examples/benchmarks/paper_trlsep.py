"""Section 5 of the paper of trlsep, on those of its problems that are among the translations.

It has profiles of calls against four solvers, and no figures. filterSQP is one of those, and SLSQP stands in for SNOPT.
"""

from functools import partial

import cutest
import judge
import numpy as np
from harness import geometric_mean, in_child, print_table
from problem import Problem
from scipy.optimize import minimize
from solvers import claim_of, minimize_arguments, prepare

NOT_LISTED = ("HS35I", "HS38", "HS45", "HS68", "HS69", "HS76I")
SMALL = """
    AIRCRFTA AIRPORT ALJAZZAF ALLINITC ALSOTAME ARGAUSS AVGASA AVGASB AVION2 BATCH BIGGSC4 BOOTH BT1 BT10 BT11 BT12
    BT13 BT2 BT3 BT4 BT5 BT6 BT7 BT8 BT9 BYRDSPHR CANTILVR CB2 CB3 CHACONN1 CHACONN2 CLUSTER CONCON CONGIGMZ COSHFUN
    CRESC4 CSFI1 CSFI2 DALLASS DEGENLPA DEGENLPB DEMYMALO DIPIGRI DISC2 DISCS DIXCHLNG DNIEPER DUAL1 DUAL2 DUAL4
    EXPFITA EXTRASIM FCCU FLETCHER GENHS28 GIGOMEZ1 GOFFIN GOTTFR HAIFAS HALDMADS HATFLDF HATFLDG HATFLDH HIMMELBA
    HIMMELBC HIMMELBD HIMMELBJ HIMMELBK HIMMELP2 HIMMELP3 HIMMELP5 HIMMELP6 HONG HUBFIT KIWCRESC LOADBAL LOOTSMA
    LOTSCHD LSNNODOC LSQFIT MADSEN MAKELA1 MAKELA2 MAKELA3 MAKELA4 MARATOS MATRIX2 MCONCON MIFFLIN1 MIFFLIN2 MINMAXBD
    MINMAXRB MISTAKE MWRIGHT ODFITS OPTMASS OPTPRLOC ORTHREGB ORTHREGE RK23 S365MOD SIMBQP SNAKE SPANHYD STANCMIN
    SUPERSIM SWOPF SYNTHES1 TAME TWOBARS VANDERM4 WEEDS WOMFLET ZECEVIC2 ZECEVIC3 ZECEVIC4 ZY2
"""
# From its Tables 2 and 3, at the sizes of our own sets.
LARGER = """
    CLNLBEAM-100 CORKSCRW-50 DTOC1NA-1000 DTOC1NB-1000 DTOC1ND-1000 DTOC2-100 GILBERT-500 HANGING-10-10 MADSSCHJ-100
    MINC44-8 READING3-200 SVANBERG-300
"""
SOLVERS = ["As published", "By default", "filtersqp", "SLSQP"]
SECONDS = 5
BEST = {name: best for members in cutest.SETS.values() for name, best in members.items()}


def _calls(problem, best, solver):
    """Or None, unless it is right. Only filterSQP gets Hessians, as in the paper."""
    if solver in ("filtersqp", "SLSQP"):
        x, claim, _ = prepare(solver, problem, "hess" if solver == "filtersqp" else "grad")()
    else:
        options = {"as_published": True, "tol": 1e-5} if solver == "As published" else {}
        result = minimize(**minimize_arguments("trlsep", problem, "grad", maxtime=SECONDS, **options))
        x, claim = result.x, claim_of(result, "trlsep")
    calls = problem.calls
    return calls if claim == "solved" and judge.verdict(problem, x, claim, best, True)["right"] else None


def _profile(title, names):
    calls = []
    for name in names:
        problem = Problem(cutest.load(name), hessians=True)
        runs = (in_child(partial(_calls, problem, BEST.get(name), each), 2 * SECONDS) for each in SOLVERS)
        calls.append([each or np.nan for each in runs])
    calls = np.array(calls)
    ratios = (calls / calls[:, [SOLVERS.index("filtersqp")]]).T
    return [
        [f"{title}: solved, of {len(names)}", *np.isfinite(calls).sum(0)],
        ["Calls against filterSQP", *(geometric_mean(each[np.isfinite(each)]) for each in ratios)],
    ]


def paper_trlsep():
    """The comparison of trlsep's paper: problems solved and calls, beside filterSQP and SLSQP."""
    small = [name for name in cutest.SETS["hs"] if name not in NOT_LISTED] + SMALL.split()
    print_table("trlsep", ["", *SOLVERS], _profile("Small problems", small) + _profile("Larger ones", LARGER.split()))
