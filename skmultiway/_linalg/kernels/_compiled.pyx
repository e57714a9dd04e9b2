"""The compiled kernels, as one module so that Cython's support code is built only once.

setup.py sets the directives. An object holds its own working arrays, so each thread needs its own.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_blas cimport ddot, dgemm

import numpy as np

ctypedef Py_ssize_t index

include "products.pxi"
include "solves.pxi"
include "iteration.pxi"
include "parafac.pxi"
include "parafac2.pxi"
