"""Build the optional compiled kernels; everything else is in pyproject.toml."""

import os
import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

FOLDER = "skmultiway/_linalg/kernels"
CHECKED = bool(os.environ.get("SKMULTIWAY_BOUNDS_CHECKS"))

(kernels,) = cythonize(
    Extension(
        "skmultiway._linalg.kernels._compiled",
        [f"{FOLDER}/_compiled.pyx"],
        depends=[*glob(f"{FOLDER}/*.pxi"), *glob(f"{FOLDER}/*.h")],
        include_dirs=[FOLDER],
        # No flag here ties the result to this CPU, or loosens the rules of floating point.
        extra_compile_args=[] if sys.platform == "win32" else ["-O1" if CHECKED else "-O3", "-g0"],
    ),
    build_dir="build/checked" if CHECKED else "build",
    compiler_directives={
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "show_performance_hints": False,
    },
)
# Without a compiler the install goes on, and NumPy does the work.
kernels.optional = not os.environ.get("SKMULTIWAY_REQUIRE_KERNELS")
setup(ext_modules=[kernels])
