"""Optional dependencies, warnings and BLAS threads."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skmultiway import PARAFAC
from skmultiway._utils import _threads, collect_findings, limit_blas_threads
from skmultiway.exceptions import UniquenessWarning


def test_import_loads_no_extra():
    program = """
import sys
import sklearn.base, sklearn.model_selection, sklearn.pipeline  # scikit-learn may load pandas
before = set(sys.modules)
import skmultiway
for name in skmultiway._SUBPACKAGES:
    getattr(skmultiway, name)
print(*{name.partition(".")[0] for name in set(sys.modules) - before})
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "skmultiway" in loaded
    assert not {"matplotlib", "xarray", "pandas", "tqdm", "dask", "openpyxl"} & set(loaded)


def test_a_missing_extra_is_named(low_rank, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"skmultiway\[progress\]"):
        PARAFAC(verbose=True).fit(low_rank)


def test_warnings_point_at_the_callers_line():
    with pytest.warns(UniquenessWarning) as caught:
        PARAFAC(2).fit_transform(np.ones((2, 3, 4)))
    assert caught[0].filename == __file__


def test_collecting_troubles_leaves_the_filters_and_other_threads_alone():
    filters, fit = list(warnings.filters), PARAFAC(2).fit
    with collect_findings() as troubles, ThreadPoolExecutor(1) as pool:
        fit(np.ones((2, 3, 4)))
        assert warnings.filters == filters
        with pytest.warns(UniquenessWarning):
            pool.submit(fit, np.ones((2, 3, 4))).result()
    assert [finding.category for finding in troubles] == [UniquenessWarning]


def test_overlapping_thread_limits_are_undone():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        first, second = limit_blas_threads(), limit_blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MKL_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "4,2", "BLIS_NUM_THREADS": "5"}, 4),
        ({"OMP_NUM_THREADS": "0"}, 7),
        ({}, 7),
    ],
)
def test_the_environment_limits_the_threads_of_an_unknown_blas(monkeypatch, variables, expected):
    monkeypatch.setattr(_threads, "_limits", list)
    monkeypatch.setattr(_threads, "cpu_count", lambda: 7)
    monkeypatch.setattr("os.environ", variables)
    assert _threads.allowed_threads() == expected
