import sqpdust

METHODS = {"dust", "fonco", "ssqp", "steering", "trlsep"}
OTHERS = {"Status", "SumOfSquares", "compare", "curve_fit", "explain", "multistart", "plot", "sensitivity"}


def test_the_public_names():
    assert {name for name in vars(sqpdust) if not name.startswith("_")} == set(sqpdust.__all__) == METHODS | OTHERS
