"""How the kernels are compiled. Only the build imports this."""

import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from Cython.Build.Dependencies import create_dependency_tree
from setuptools import Extension
from setuptools.command.build_ext import build_ext

# The kernels spend much of their time in short calls of Python, which a linkage table would make longer.
FLAGS = {"linux": ["-g0", "-fno-plt"], "win32": []}


def compiled_sources() -> list[Path]:
    """Every .pyx file, and every .py file that starts with a Cython directive (Cython's pure-Python mode)."""
    pure = [each for each in Path("sqpdust").rglob("*.py") if each.read_text("utf-8").startswith("# cython:")]
    return sorted([*Path("sqpdust").rglob("*.pyx"), *pure])


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        self.distribution.ext_modules = [
            Extension(".".join(source.with_suffix("").parts), [source.as_posix()]) for source in compiled_sources()
        ]
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        runpy.run_path("sqpdust/_blas.py")
        # All in one call: Cython takes longer to start than to translate a kernel.
        stale = [Extension(ext.name, ext.sources) for ext in self.extensions if not self._reusable(ext)]
        # The kernels share no state between runs, so a Python without a GIL need not turn one on for them.
        directives = {"binding": False, "auto_pickle": False, "freethreading_compatible": True}
        translated = cythonize(stale, nthreads=self.parallel, build_dir=self.build_temp, compiler_directives=directives)
        self._translations = {ext.name: ext.sources for ext in translated}
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        if ext.name not in self._translations:
            target = Path(self.get_ext_fullpath(ext.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(self._in_place(ext), target)
            return
        compiled = Extension(
            ext.name,
            self._translations[ext.name],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            extra_compile_args=FLAGS.get(sys.platform, ["-g0"]),
        )
        sources = ext.sources
        vars(ext).update(vars(compiled))
        try:
            super().build_extension(ext)
        finally:
            ext.sources = sources

    def _in_place(self, ext: Extension) -> Path:
        return Path(ext.sources[0]).with_name(Path(self.get_ext_fullpath(ext.name)).name)

    def _reusable(self, ext: Extension) -> bool:
        """Whether an earlier `pip install -e` left a kernel that is newer than all that goes into it."""
        kernel = self._in_place(ext)
        if not (self.editable_mode and kernel.exists()):
            return False
        inputs = [__file__, *create_dependency_tree(quiet=True).all_dependencies(ext.sources[0])]
        return all(Path(each).stat().st_mtime < kernel.stat().st_mtime for each in inputs)
