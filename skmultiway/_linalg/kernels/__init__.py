"""The compiled kernels. ``compiled`` is None where they were not built, and NumPy does their work.

Each ``.pxi`` file names the NumPy code that it mirrors, and that the tests compare it with.
"""

import os
from importlib import import_module
from typing import Any

compiled: Any = None
absence = "switched off by SKMULTIWAY_NO_KERNELS"  # why not, for show_versions
if not os.environ.get("SKMULTIWAY_NO_KERNELS"):
    try:
        compiled = import_module(f"{__name__}._compiled")
    except ModuleNotFoundError:
        absence = "not built; reinstall with a C compiler at hand"
    except (ImportError, TypeError, ValueError) as error:  # built against another SciPy, say
        absence = f"failed to load ({error}); reinstall to build them again"
