import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from skmultiway import Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_tucker


@pytest.fixture(scope="module")
def X():
    return make_tucker((12, 10, 8), (3, 3, 2), noise=0.3)[0] + 0.5


@pytest.fixture(scope="module", params=[Tucker3((3, 3, 2)), Tucker2((3, 2)), Tucker1(3)], ids=repr)
def model(request, X):
    return request.param.fit(X)


def test_a_core_entry_explains_what_is_lost_without_it(X):
    model = Tucker3((3, 3, 2)).fit(X)
    table = model.core_shares()
    assert (np.diff(table.shares) <= 0).all()
    assert table.cumulative[-1] == pytest.approx(model.explained_variance_)
    for index, value, share in zip(table.indices, table.values, table.shares, strict=True):
        columns = [factor[:, i] for factor, i in zip(model.factors_, index, strict=True)]
        rest = model.reconstruct() - value * np.einsum("i,j,k->ijk", *columns)
        assert share == pytest.approx((((X - rest) ** 2).sum() - model.sse_) / (X**2).sum())
    assert repr(table).splitlines()[1].startswith(str(tuple(table.indices[0].tolist())))
    assert repr(table).endswith("and 8 smaller entries")


def test_component_shares(model, X):
    for mode, factor in enumerate(model.factors_):
        slabs = np.moveaxis(model.reconstruct(), mode, 0).reshape(X.shape[mode], -1)
        parts = slabs if factor is None else factor.T @ slabs
        expected = (parts**2).sum(axis=1) / (X**2).sum()
        np.testing.assert_allclose(model.component_shares(mode), expected)


def test_level_fit_over_the_observed_cells(X):
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    X[:, 3] = np.nan
    for model in (Tucker3(2).fit(as_cells(X)[:]), Tucker2(2).fit(as_cells(X)[:])):
        errors = (X - model.reconstruct()) ** 2
        for mode, others in enumerate([(1, 2), (0, 2), (0, 1)]):
            with np.errstate(invalid="ignore"):
                expected = 1 - np.nansum(errors, others) / np.nansum(X**2, others)
            np.testing.assert_allclose(model.level_fit(X, mode), expected)
        assert np.isnan(model.joint_coordinates()[0]).any(axis=1).tolist() == [
            level == 3 for level in range(10)
        ]


def test_the_average_matrix_is_the_mean_fitted_slab(model):
    np.testing.assert_allclose(model.average_matrix(), model.reconstruct().mean(axis=0))
    np.testing.assert_allclose(model.average_matrix((2, 0)), model.reconstruct().mean(axis=1).T)


def test_joint_coordinates_multiply_to_a_plane(model):
    first, second = model.joint_coordinates((1, 2))
    np.testing.assert_allclose(first @ second.T, model.average_matrix(), atol=1e-12)
    np.testing.assert_allclose((first**2).mean(axis=0), (second**2).mean(axis=0))
    weights = np.eye(12) if model.factors_[0] is None else model.factors_[0]
    first, second = model.joint_coordinates((2, 1), component=1)
    plane = np.einsum("i,ijk->kj", weights[:, 1], model.reconstruct())
    np.testing.assert_allclose(first @ second.T, plane, atol=1e-12)


def test_bad_requests(model, X):
    with pytest.raises(ValueError, match="two modes"):
        model.average_matrix(1)
    with pytest.raises(ValueError, match="component must give one index"):
        model.joint_coordinates(component=12)
    with pytest.raises(ValueError, match="array that the model was fitted to"):
        model.level_fit(X[:5], 0)
    with pytest.raises(NotFittedError):
        Tucker3().core_shares()


def test_what_needs_orthonormal_factors_refuses_a_non_negative_model(low_rank):
    model = Tucker3(constraints="nonnegative", n_init=1).fit(low_rank)
    for call in (model.core_shares, model.joint_coordinates, lambda: model.component_shares(0)):
        with pytest.raises(ValueError, match="needs orthonormal factors"):
            call()
    np.testing.assert_allclose(model.average_matrix(), model.reconstruct().mean(axis=0))
