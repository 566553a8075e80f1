"""How the kernels are compiled. Only the build imports this."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from setuptools import Extension
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, ext: Extension) -> None:
        (source,) = map(Path, ext.sources)
        target = Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        if self.editable_mode and _is_current(in_place := source.with_name(target.name)):
            shutil.copy(in_place, target)
            return
        # In a process of its own, since the threads of a parallel build would take turns at Cython.
        translated = Path(self.build_temp, f"{ext.name}.c")
        translated.parent.mkdir(parents=True, exist_ok=True)
        directives = "binding=False,auto_pickle=False"
        subprocess.run([sys.executable, "-m", "cython", "-X", directives, "-o", translated, source], check=True)
        compiled = Extension(
            ext.name,
            [str(translated)],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            extra_compile_args=[] if os.name == "nt" else ["-g0"],
        )
        vars(ext).update(vars(compiled))
        try:
            super().build_extension(ext)
        finally:
            ext.sources = [str(source)]


def _is_current(kernel: Path) -> bool:
    """Whether it is newer than all that goes into any kernel, so that a second `pip install -e` compiles nothing."""
    here = Path(__file__)
    inputs = [here, *here.parent.rglob("*.px[di]"), kernel.with_name(kernel.name.split(".")[0] + ".pyx")]
    return kernel.exists() and all(each.stat().st_mtime < kernel.stat().st_mtime for each in inputs)
