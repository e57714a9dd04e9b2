import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from skmultiway import PARAFAC
from skmultiway.datasets import make_fluorescence
from skmultiway.inspection import jackknife, level_jackknife


@pytest.mark.parametrize("function", [jackknife, level_jackknife])
def test_only_nonnegative_modes_are_clipped(function):
    X = make_fluorescence(n_components=2)[0][:8]
    result = function(PARAFAC(2, constraints={1: "nonnegative"}, n_init=1).fit(X), X)
    lower, _ = result.confidence_intervals()
    quantile = stats.t.ppf(0.975, result.degrees_of_freedom)
    plain = [f - quantile * e for f, e in zip(result.factors, result.standard_errors, strict=True)]
    assert plain[1].min() < 0
    assert plain[2].min() < 0
    assert_allclose(lower[1], plain[1].clip(0), atol=1e-12)
    assert_allclose(lower[2], plain[2], atol=1e-12)


def test_the_level_jackknife_prints_labels():
    X = make_fluorescence(n_components=2)[0][:6]
    X[4] = np.roll(X[4], 4, axis=0)
    X = xr.DataArray(X, dims=("vial", "em", "ex"), coords={"vial": list("abcdef")})
    result = level_jackknife(PARAFAC(2, n_init=1).fit(X), X)
    level = result.displacement.argmax()
    assert "mode 0 (vial)" in repr(result)
    assert f"level {level} ({'abcdef'[level]}) moves" in repr(result)
