import re
from pathlib import Path

import pytest

import sqpdust

LAYERS = ["_problem", "_evaluation", "_scaled", "_verdict", "_barrier", "_output", "_driver", "_steps", "_methods"]
# Each may import those before it, and from the verdict on the subproblems too.
MAY_IMPORT = {layer: {*LAYERS[:i], *["_subproblem"] * (i >= 3)} for i, layer in enumerate(LAYERS)} | {
    "_subproblem": set()
}
PACKAGE = Path(sqpdust.__file__).parent


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    source = "".join(file.read_text("utf-8") for file in (PACKAGE / layer).glob("*.py*"))
    imported = {name for name in re.findall(r"from sqpdust\.(\w+)", source) if (PACKAGE / name).is_dir()}
    assert imported - {layer} <= MAY_IMPORT[layer]
