"""The weight on missing cells and the ridge, against dense formulas and known spectra."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, TiedTo, as_cells
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MissingDataWarning
from skmultiway.metrics import match_components
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker


def worst_congruence(model, truth):
    return min(c.min() for c in match_components(truth, model, modes=(1, 2)).congruences.values())


def with_a_wide_triangle_missing(seed):
    """The shortest emission wavelengths are seen only where one fluorophore hardly absorbs."""
    rng = np.random.default_rng(seed)
    em, ex = np.linspace(280, 560, 57)[:, None], np.linspace(240, 400, 25)[:, None]
    emission = np.exp(-0.5 * ((em - [350, 420, 480]) / 25) ** 2)
    excitation = np.exp(-0.5 * ((ex - [275, 330, 385]) / 22) ** 2)
    truth = [rng.lognormal(0, 0.6, (16, 3)), emission, excitation]
    X = np.einsum("ir,jr,kr->ijk", *truth)
    X += 0.1 * X.std() * rng.standard_normal(X.shape)
    X[:, em - ex.T < 15] = np.nan
    return X, truth


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_auto_mends_what_least_squares_hides(constraints, seed):
    X, truth = with_a_wide_triangle_missing(seed)
    with pytest.warns(MissingDataWarning, match="missing_weight.*below='zero'"):
        plain = PARAFAC(3, constraints=constraints, missing_weight=0, tol=1e-6).fit(X)
    model = PARAFAC(3, constraints=constraints).fit(X)
    assert worst_congruence(plain, truth) < 0.95 < 0.99 < worst_congruence(model, truth)
    assert model.missing_weight_ == pytest.approx(1 - plain.explained_variance_, rel=0.05)
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2))
    assert model.explained_variance_ == pytest.approx(1 - model.sse_ / np.nansum(X**2))


@pytest.mark.parametrize("scatter", [False, True])
def test_auto_leaves_a_well_determined_fit_alone(scatter):
    X, _ = make_fluorescence(scatter=scatter)
    model = PARAFAC(3).fit(X)
    assert model.missing_weight_ == 0
    assert model.sse_ == pytest.approx(PARAFAC(3, missing_weight=0).fit(X).sse_, rel=1e-9)
    assert PARAFAC(3, missing_weight=0.1).fit(X).missing_weight_ == 0.1 * scatter


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_auto_does_not_count_held_out_cells_as_zeros():
    X, _ = with_a_wide_triangle_missing(0)
    assert PARAFAC(3, n_init=1, tol=1e-6).fit(as_cells(X)[::2]).missing_weight_ == 0


@pytest.mark.parametrize("solver", ["als", "lm"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("missing_weight", "alpha"), [(0.05, 0), (0, 0.02), (0.05, 0.02)])
def test_penalized_fit_is_a_minimum_for_scipy(low_rank, missing_weight, alpha, weighted, solver):
    rng = np.random.default_rng(0)
    X = low_rank[:6, :5, :4].copy()
    X[rng.uniform(size=X.shape) < 0.15] = np.nan
    weights = rng.uniform(1, 9, X.shape) if weighted else np.ones(X.shape)
    mean = weights[~np.isnan(X)].mean()
    model = PARAFAC(2, missing_weight=missing_weight, alpha=alpha, solver=solver)
    model.fit(X, cell_weight=weights if weighted else None)

    def residuals(parameters):
        terms = np.einsum("ir,jr,kr->ijkr", *np.split(parameters.reshape(-1, 2), [6, 11]))
        roots = np.sqrt(np.where(np.isnan(X), missing_weight * mean, weights))
        errors = roots * (np.nan_to_num(X) - terms.sum(axis=3))
        return np.concatenate([errors.ravel(), np.sqrt(alpha * mean) * terms.ravel()])

    found = np.vstack(model.factors_).ravel()
    assert model.loss_curve_[-1] == pytest.approx((residuals(found) ** 2).sum())
    peer = least_squares(residuals, found + 0.01, ftol=1e-14, gtol=1e-14)
    assert model.loss_curve_[-1] == pytest.approx(2 * peer.cost, rel=1e-7)
    assert model.sse_ == pytest.approx(np.nansum(weights * (X - model.reconstruct()) ** 2))


def test_penalties_do_not_depend_on_units_or_on_streaming():
    X, _ = make_fluorescence((30, 24, 16), 2, scatter=True)
    estimator = PARAFAC(2, missing_weight=0.01, alpha=0.01, n_init=2)
    expected = estimator.fit(X).reconstruct()
    assert_allclose(estimator.fit(1e9 * X).reconstruct() / 1e9, expected, atol=1e-4)
    assert_allclose(estimator.fit(X, cell_weight=1e6).reconstruct(), expected, atol=1e-4)
    with dask.config.set(scheduler="synchronous"):
        streamed = estimator.fit(da.from_array(X, (12, -1, -1)))
    assert_allclose(streamed.reconstruct(), expected, atol=1e-4)


def test_a_ridge_shrinks_one_component_by_its_share():
    X = np.einsum("i,j,k->ijk", [1.0, 2, 3], [1, 2], [1, 2])
    for constraints in (None, {2: TiedTo(1)}):
        model = PARAFAC(1, alpha=0.25, constraints=constraints).fit(X)
        assert_allclose(model.reconstruct(), X / 1.25, rtol=1e-4)


def test_a_ridge_ends_a_degeneracy():
    X = np.zeros((2, 2, 2))
    X[0, 0, 1] = X[0, 1, 0] = X[1, 0, 0] = 1
    assert PARAFAC(2, alpha=0.05).fit(X).converged_


@pytest.mark.parametrize(
    "arguments",
    [{"missing_weight": "none"}, {"missing_weight": 2}, {"alpha": -1}, {"alpha": np.nan}],
    ids=str,
)
def test_bad_penalties(low_rank, arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))}.* must be a finite number"):
        PARAFAC(**arguments).fit(low_rank)


def test_dissolved_organic_matter_gives_the_published_loadings(load_npz):
    dom = load_npz("dom")
    coords = {"sample": dom["axis0"], "emission": dom["axis1"], "excitation": dom["axis2"]}
    X = xr.DataArray(dom["X"], dims=list(coords), coords=coords).drop_isel(sample=[204, 207])
    steps = ScatterMasker(below="zero"), MultiwayScaler(None, 0)
    model = make_pipeline(*steps, PARAFAC(6, constraints="nonnegative")).fit(X)
    published = [np.ones((206, 6)), dom["published_emission"], dom["published_excitation"]]
    assert worst_congruence(model[-1].factors_, published) >= 0.98


def test_weights_alone_leave_no_missing_cell_to_weigh(low_rank):
    weights = np.linspace(1, 2, 8)
    model = PARAFAC(2, missing_weight=0.5, n_init=1).fit(low_rank, cell_weight=weights)
    assert model.missing_weight_ == 0
