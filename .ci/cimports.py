"""Lets mypy follow `from cython.cimports.sqpdust.a import b`, by a stub that forwards to `sqpdust.a`.

It is a plugin only so that mypy runs it first. It writes one such stub for each .pxd, and git ignores them.
"""

from pathlib import Path

from mypy.plugin import Plugin

ROOT = Path(__file__).parent.parent
STUBS = ROOT / ".ci/stubs/cython/cimports"


def plugin(version):
    modules = [each.relative_to(ROOT).with_suffix("") for each in (ROOT / "sqpdust").rglob("*.pxd")]
    for module in modules:
        (STUBS / module.parent).mkdir(parents=True, exist_ok=True)
        (STUBS / module.parent / "__init__.pyi").touch()
        (STUBS / module).with_suffix(".pyi").write_text(f"from {'.'.join(module.parts)} import *\n")
    return Plugin
