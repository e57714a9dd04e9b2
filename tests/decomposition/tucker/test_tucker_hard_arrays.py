"""What Tucker models make of hard arrays, beyond the contract that all estimators meet."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skmultiway import Tucker1, Tucker2, Tucker3
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning, UniquenessWarning

MODELS = [Tucker3(), Tucker2(), Tucker2(free_mode=2), Tucker1(), Tucker1(mode=1)]
MODELS += [
    Tucker3(constraints="nonnegative", n_init=1),
    Tucker2(constraints="nonnegative", n_init=1),
]


@pytest.fixture(params=MODELS, ids=repr)
def estimator(request):
    return clone(request.param)


def loadings(model):
    return np.vstack([factor for factor in model.factors_ if factor is not None])


@pytest.mark.parametrize("missing", [False, True])
def test_a_constant_array_is_fitted_exactly(estimator, missing):
    X = np.ones((2, 3, 4) if not missing else (4, 5, 6))
    X[0, 0, 0] = np.nan if missing else 1
    # Non-negative components may share one pattern, and a surplus one may fill the missing cell.
    if missing or estimator.constraints:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MultiwayWarning)
            estimator.fit(X)
    else:
        with pytest.warns(UniquenessWarning, match="surplus"):
            estimator.fit(X)
    assert np.nanmax(np.abs(estimator.reconstruct() - X)) < 1e-8
    assert np.nanmax(np.abs(estimator.inverse_transform(estimator.transform(X)) - X)) < 1e-6
    assert np.isfinite(loadings(estimator)).all()


def test_tucker1_names_the_fibres_that_it_cannot_fit(low_rank):
    low_rank[:, 1, 2] = np.nan
    with pytest.warns(MissingDataWarning, match=r"levels \(1, 2\) of the modes \(1, 2\)"):
        model = Tucker1().fit(low_rank)
    np.testing.assert_array_equal(np.isnan(model.reconstruct()), np.isnan(low_rank))
    values = np.linalg.svd(np.nan_to_num(low_rank).reshape(12, -1), compute_uv=False)
    np.testing.assert_allclose(np.linalg.norm(model.transform(low_rank), axis=0), values[:2])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Tucker3((2, 11, 8)), "mode 1, but its limit is 10"),
        (Tucker3((5, 2, 2)), "mode 0, but its limit is 4"),
        (Tucker3(10**6), "mode 0, but its limit is 12"),
        (Tucker2((2, 9)), "mode 2, but its limit is 8"),
        (Tucker1(10**6, constraints="nonnegative"), "limit is 12"),
        (Tucker2((2, 2, 2)), "one for each reduced mode, here 2"),
        (Tucker3(0), "positive integer"),
        (Tucker3(2.0), "positive integer"),
        (Tucker2(free_mode=3), "free_mode"),
        (Tucker3(constraints="unimodal"), "None, 'nonnegative' .* or a dict"),
        (Tucker3(init="svd"), "'hosvd', 'random'"),
        (Tucker3(init=[np.ones((12, 2))]), "shapes"),
        (Tucker3(n_init=10**12), "n_init"),
        (Tucker3(max_iter=0), "max_iter"),
        (Tucker3(tol=-1), "tol"),
    ],
)
def test_bad_settings_are_named(bad, message, low_rank):
    with pytest.raises(ValueError, match=message):
        bad.fit(low_rank)
    assert not hasattr(bad, "core_")


def test_sizes_are_checked_against_the_levels_that_have_cells(low_rank):
    low_rank[:, :, 2:] = np.nan
    with pytest.raises(ValueError, match="mode 2, but its limit is 2, the number of its levels w"):
        Tucker3(3).fit(low_rank)


def test_init_is_used_and_left_alone(estimator, low_rank):
    init = clone(estimator).fit(low_rank).factors_
    before = [None if factor is None else factor.copy() for factor in init]
    warm = clone(estimator).set_params(init=init).fit(low_rank)
    assert warm.loss_curve_[0] == pytest.approx(estimator.fit(low_rank).sse_, rel=1e-6)
    np.testing.assert_equal(init, before)


@pytest.mark.parametrize("missing", [False, True])
def test_stopping_at_max_iter_warns(missing):
    X = np.random.default_rng(0).standard_normal((8, 8, 8))
    X[0, 0, 0] = np.nan if missing else 0
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        model = Tucker3(max_iter=2).fit(X)
    assert (model.converged_, model.n_iter_) == (False, 2)


@pytest.mark.parametrize(
    ("estimator", "shape", "order"),
    [
        (Tucker3((4, 3, 3, 4)), (512, 3, 3, 512), "C"),
        (Tucker3((20, 20, 10)), (145, 145, 200), "F"),
        (Tucker2((20, 10)), (145, 145, 200), "C"),
        (Tucker2((2, 2)), (100_000, 8, 8), "C"),
        (Tucker1(5), (2000, 50, 40), "C"),
    ],
    ids=str,
)
def test_memory_beyond_the_input(estimator, shape, order):
    X = np.random.default_rng(0).random(shape).copy(order)
    tracemalloc.start()
    try:
        clone(estimator).set_params(tol=1e-2).fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize(
    ("estimator", "shape"), [(Tucker3(1), (15, 40, 3000)), (Tucker2(1), (4, 600, 600))], ids=str
)
def test_memory_with_few_samples_and_scattered_gaps(estimator, shape):
    X = np.random.default_rng(0).random(shape)
    X[X < 0.1] = np.nan
    tracemalloc.start()
    try:
        model = clone(estimator).set_params(tol=1e-2, init="random", n_init=1).fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**31), st.sampled_from([0, 0.2, 0.6]), st.sampled_from([None, "nonnegative"])
)
def test_any_small_problem_gives_a_sound_fit_or_a_clear_error(seed, missing, constraints):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 7, rng.integers(2, 5))
    X = rng.integers(-1, 4, shape) * (rng.random(shape) < rng.choice([0.2, 1])) * 1.0
    X[rng.random(shape) < missing] = np.nan
    mode, size = int(rng.integers(len(shape))), int(rng.integers(1, 3))
    model = [Tucker3(size), Tucker2(size, free_mode=mode), Tucker1(size, mode=mode)][seed % 3]
    model.set_params(constraints=constraints, n_init=2, max_iter=20)
    refusal = ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MultiwayWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            model.fit(X)
        except ValueError as error:
            refusal = str(error)
        if refusal:
            assert any(cause in refusal for cause in ("n_components", "zeros", "no observed"))
            return
        model.transform(X)
    assert (np.diff(model.loss_curve_) <= 0).all()
    assert np.nansum((X - model.reconstruct()) ** 2) <= model.sse_ + 1e-6 <= np.nansum(X**2) + 1e-5
    assert model.score(X) <= 1


def test_a_component_that_lies_in_missing_cells_is_named():
    rng = np.random.default_rng(0)
    bump = np.exp(-0.5 * (np.arange(10) / 2.0) ** 2)
    patterns = [np.outer(bump[::-1], bump[::-1]) * 10, np.outer(bump, bump)]
    X = np.einsum("ir,rjk->ijk", rng.standard_normal((12, 2)), patterns)
    X[:, :3, :3] = np.nan
    words = "missing cells.*: 1 of mode 1, 1 of mode 2.* C2 of mode 1, C2 of mode 2.$"
    with pytest.warns(MissingDataWarning, match=words):
        Tucker3(2).fit(X)


def test_a_regression_on_rounding_errors_does_not_blow_up():
    X = np.zeros((3, 4, 3))
    X[0, 1, 1] = X[1, 0, 0] = X[1, 0, 2] = 1e-25
    X[1, 0, 1] = X[2, 0, 2] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissingDataWarning)
        model = Tucker2(1, free_mode=1, n_init=2).fit(X)
    assert np.nansum((X - model.reconstruct()) ** 2) / model.sse_ == pytest.approx(1)


def test_normal_equations_too_large_to_hold_are_refused():
    X = np.ones((3, 600, 600))
    X[0, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"500 components in mode 1 need 1\.2 GB"):
        Tucker2(500).fit(X)


def test_fewer_cells_than_core_entries_are_refused():
    X = np.arange(1.0, 9).reshape(2, 2, 2)
    X[0, 0, 0] = np.nan
    with pytest.raises(
        ValueError, match=r"7 observed cells, too few for a core of shape \(2, 2, 2"
    ):
        Tucker3(2).fit(X)


def test_the_fit_of_each_level_is_the_same_in_any_units(estimator, low_rank):
    expected = clone(estimator).fit(low_rank).level_fit(low_rank, 1)
    for X in (low_rank * 1e150, (low_rank * 1e20).astype(np.float32)):
        np.testing.assert_allclose(estimator.fit(X).level_fit(X, 1), expected, atol=1e-5)
