"""Refuses a SciPy whose BLAS the kernels cannot call. Both the build and the import run this first."""

from typing import Any

import scipy

_config: Any = scipy.show_config(mode="dicts")
if _config.get("Build Dependencies", {}).get("blas", {}).get("cython blas ilp64"):
    raise ImportError(
        "sqpdust calls BLAS and LAPACK with 32-bit integers, but this SciPy was built to take 64-bit ones in "
        "scipy.linalg.cython_blas. Install a SciPy with the default setting, such as the wheel on PyPI."
    )
