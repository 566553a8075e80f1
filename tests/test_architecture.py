import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sqpdust

LAYERS = ["_subproblem", "_problem", "_evaluation", "_scaled", "_curvature", "_least_squares", "_termination"]
LAYERS += ["_output", "_initialization", "_recovery", "_driver", "_steps", "_methods"]
LAYERS += ["_reports", "_studies", "_fitting", "_frontends"]
MAY_IMPORT = {layer: set(LAYERS[:i]) for i, layer in enumerate(LAYERS)}  # Each may import those before it.
PACKAGE = Path(sqpdust.__file__).parent


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    files = [file for file in (PACKAGE / layer).rglob("*") if file.suffix in (".py", ".pyx", ".pxi")]
    source = "".join(file.read_text("utf-8") for file in files)
    imported = {
        name for name in re.findall(r"from (?:cython\.cimports\.)?sqpdust\.(\w+)", source) if (PACKAGE / name).is_dir()
    }
    assert imported - {layer} <= MAY_IMPORT[layer]


def test_no_modules_import_each_other_in_a_circle():
    """Imports for type checkers count too."""
    imports = {}
    for file in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")]:
        found = re.findall(r"from (?:cython\.cimports\.)?sqpdust\.([\w.]+) c?import ([\w, ]*)", file.read_text("utf-8"))
        within = {f"{module}.{name.strip()}" for module, names in found for name in names.split(",")}
        imports[".".join(file.relative_to(PACKAGE).with_suffix("").parts)] = {module for module, _ in found} | within
    assert len(imports) > 100
    TopologicalSorter(imports).prepare()  # It raises at a circle.


def test_no_two_classes_share_a_name():
    sources = [file.read_text("utf-8") for file in PACKAGE.rglob("*") if file.suffix in (".py", ".pyx", ".pxi")]
    counts = Counter(re.findall(r"^(?:cdef )?class (\w+)", "".join(sources), re.MULTILINE))
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
