import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from skmultiway import Tucker3
from skmultiway.datasets import make_tucker
from skmultiway.preprocessing import MultiwayScaler
from skmultiway.rotation import compare_rotations, rotate

X = xr.DataArray(make_tucker((10, 6, 5), 2)[0] + 3, dims=("student", "scale", "show"))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda p: p,
        FrozenEstimator,
        lambda p: make_pipeline(FrozenEstimator(p), "passthrough"),
        lambda p: GridSearchCV(p, {"tucker3__n_components": [2]}, cv=2).fit(X),
    ],
)
def test_a_rotated_pipeline_takes_raw_data(wrap):
    pipeline = make_pipeline(MultiwayScaler(), Tucker3(2)).fit(X)
    before = pipeline.transform(X)
    rotated = rotate(wrap(pipeline), loadings=1)
    assert isinstance(rotated, Pipeline)
    assert rotated[0] is not pipeline[0]
    expected = rotate(pipeline[-1], loadings=1).transform(pipeline[0].transform(X))
    assert_allclose(
        rotated[:1].transform(X) if "passthrough" in rotated.named_steps else rotated.transform(X),
        expected,
    )
    assert_array_equal(pipeline.transform(X), before)


def test_the_comparison_holds_pipelines_and_names_modes():
    pipeline = make_pipeline(MultiwayScaler(), Tucker3(2)).fit(X)
    result = compare_rotations(pipeline, n_init=1)
    row = result.loadings.index((1, 2))
    expected = rotate(pipeline, loadings=(1, 2), n_init=1)
    assert_allclose(result.models[row].transform(X), expected.transform(X))
    assert_allclose(result.models[0].transform(X), pipeline.transform(X))
    assert result.table["loadings"][row] == ("scale", "show")
    assert "('scale', 'show')" in repr(result)


@pytest.mark.parametrize("function", [rotate, compare_rotations])
def test_later_steps_are_refused(function):
    pipeline = make_pipeline(Tucker3(2), LinearRegression()).fit(X, np.arange(10))
    with pytest.raises(ValueError, match=r"unrotated scores.*pipeline\[:-1\]"):
        function(pipeline)
