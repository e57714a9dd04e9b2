"""Each side condition holds, never raises the loss, and recovers a truth that obeys it."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmultiway import PARAFAC, FixedColumns, LinearBasis, TiedTo
from skmultiway.decomposition._constraints.kinds import Constraint
from skmultiway.exceptions import DegeneracyWarning
from skmultiway.inspection import jackknife
from skmultiway.metrics import factor_match_score

KINDS = ["nonnegative", "unimodal", "orthogonal", "fixed", "basis", "tied"]


def unit(factor):
    return factor / np.linalg.norm(factor, axis=0)


def make_case(kind, mode, n):
    """Return true factors, the constraints, and a function that asserts that they hold."""
    rng = np.random.default_rng(mode)
    truth = [rng.standard_normal((n, 3)) for _ in range(3)]
    grid = np.linspace(-1, 1, n)
    other = (mode + 1) % 3
    constraint = kind
    if kind == "nonnegative":
        truth[mode] = np.maximum(truth[mode], 0)
    elif kind == "unimodal":
        truth[mode] = np.exp(-8 * (grid[:, None] - [-0.5, 0, 0.6]) ** 2)
    elif kind == "orthogonal":
        truth[mode] = np.linalg.qr(truth[mode])[0]
    elif kind == "fixed":
        constraint = FixedColumns(5 * truth[mode][:, [2, 0]])
    elif kind == "basis":
        constraint = LinearBasis(np.vander(grid, 4))
        truth[mode] = constraint.basis @ rng.standard_normal((4, 3))
    else:
        constraint = TiedTo(other)
        truth[mode] = truth[other]

    def check(model):
        factor = unit(model.factors_[mode])
        if kind in ("nonnegative", "unimodal"):
            assert (factor >= 0).all()
        if kind == "unimodal":
            after_peak = np.arange(n - 1)[:, None] >= factor.argmax(axis=0)
            assert (np.diff(factor, axis=0) * np.where(after_peak, -1, 1) >= 0).all()
        elif kind == "orthogonal":
            assert_allclose(factor.T @ factor, np.eye(3), atol=1e-10)
        elif kind == "fixed":
            assert_allclose(factor[:, model.fixed_components_], unit(constraint.columns))
        elif kind == "basis":
            assert_allclose(np.diff(factor, 4, axis=0), 0, atol=1e-10)
        elif kind == "tied":
            assert_allclose(factor, unit(model.factors_[other]), atol=1e-10)

    return [unit(factor) for factor in truth], {mode: constraint}, check


@pytest.mark.parametrize(
    ("n", "missing"), [(10, "none"), (10, "random"), (22, "none"), (22, "shared")]
)
@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_constraint(kind, mode, n, missing):
    truth, constraints, check = make_case(kind, mode, n)
    rng = np.random.default_rng(7)
    signal = np.einsum("ir,jr,kr->ijk", *truth)
    X = signal + 0.1 * signal.std() * rng.standard_normal(signal.shape)
    if missing != "none":
        draws = rng.uniform(size=X.shape if missing == "random" else X.shape[1:])
        X = np.where(draws < 0.2, np.nan, X)
    model = PARAFAC(3, constraints=constraints, n_init=4).fit(X)
    check(model)
    assert factor_match_score(model, truth) > 0.99
    assert (np.diff(model.loss_curve_) <= 0).all()
    assert model.sse_ == pytest.approx(np.nansum((X - model.reconstruct()) ** 2), rel=1e-8)
    assert PARAFAC(3, init=truth).fit(X).sse_ <= model.sse_ <= np.nansum((X - signal) ** 2)
    from_truth = PARAFAC(3, constraints=constraints, init=truth).fit(X)
    assert model.sse_ == pytest.approx(from_truth.sse_, rel=1e-5)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_tied_fit_of_asymmetric_noise_is_a_minimum_for_scipy(missing):
    from scipy.optimize import least_squares

    rng = np.random.default_rng(0)
    X = 0.5 + rng.standard_normal((5, 6, 6))  # pure noise with missing cells may have no minimum
    X[rng.uniform(size=X.shape) < missing] = np.nan
    model = PARAFAC(1, constraints={2: TiedTo(1)}).fit(X)

    def residuals(p):
        return np.nan_to_num(X - np.einsum("i,j,k->ijk", p[:5], p[5:], p[5:])).ravel()

    peer = least_squares(residuals, np.vstack(model.factors_[:2]).ravel(), ftol=1e-14)
    assert model.sse_ == pytest.approx(2 * peer.cost, rel=1e-8)


def test_combined_constraints_by_mode_name():
    import xarray as xr

    truth, _, check = make_case("unimodal", 1, 12)
    truth = [np.abs(factor) for factor in truth]
    X = xr.DataArray(np.einsum("ir,jr,kr->ijk", *truth), dims=["sample", "em", "ex"])
    known = FixedColumns(truth[2][:, 1], others="nonnegative")
    model = PARAFAC(3, constraints={"sample": "nonnegative", "em": "unimodal", "ex": known}).fit(X)
    check(model)
    assert factor_match_score(model, truth) > 1 - 1e-8
    assert all((factor >= 0).all() for factor in model.factors_)


def test_sign_goes_to_a_free_mode(low_rank):
    model = PARAFAC(2, constraints={0: "nonnegative", 1: "nonnegative"}).fit(-low_rank)
    assert (model.factors_[0] >= 0).all()
    assert (model.factors_[2].sum(axis=0) < 0).all()
    assert model.explained_variance_ > 0.999


def test_an_orthogonal_mode_cures_the_tv_degeneracy(load_array):
    X = load_array("tv")
    with pytest.warns(DegeneracyWarning):
        PARAFAC(4).fit(X)
    for mode, n_components in product(range(3), (3, 4)):
        model = PARAFAC(n_components, constraints={mode: "orthogonal"}).fit(X)
        cosines = np.prod([unit(f).T @ unit(f) for f in model.factors_], axis=0)
        assert_allclose(cosines, np.eye(n_components), atol=1e-10)
        assert model.converged_


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("unimodal", "dict from mode"),
        ({1: "smooth"}, "'nonnegative', 'unimodal', 'orthogonal', FixedColumns"),
        ({1: ["nonnegative", "orthogonal"]}, "not understood"),
        ({3: "nonnegative"}, "from 0 to 2"),
        ({2: "nonnegative", -1: "unimodal"}, "twice"),
        ({2: "orthogonal"}, "too few for 3 orthogonal"),
        ({1: FixedColumns(np.ones(5))}, r"needs shape \(6, n_columns\)"),
        ({1: FixedColumns(np.ones((6, 4)))}, "Raise n_components"),
        ({1: FixedColumns(np.ones(6), others="orthogonal")}, "None, 'nonnegative' or 'unimodal'"),
        ({m: FixedColumns(np.ones(n)) for m, n in enumerate((6, 6, 2))}, "Leave one mode free"),
        ({1: LinearBasis(np.full(6, np.nan))}, "NaN"),
        ({1: TiedTo(1)}, "different modes"),
        ({1: TiedTo(2)}, "same levels"),
        ({1: TiedTo(0), 0: "orthogonal"}, "can only be None"),
    ],
)
def test_impossible_constraints(low_rank, constraints, message):
    with pytest.raises(ValueError, match=message):
        PARAFAC(3, constraints=constraints).fit(low_rank[:6, :6, :2])


class Centred(Constraint):
    """A new constraint, written as docs/architecture.md says: each component sums to zero."""

    name = "centred"

    def update(self, gram, rhs, current):
        return np.linalg.solve(gram, rhs - rhs.mean(axis=1, keepdims=True))


def test_a_new_constraint_is_one_class(low_rank):
    model = PARAFAC(2, constraints={1: "centred"}, n_init=2).fit(low_rank)
    assert_allclose(model.factors_[1].sum(axis=0), 0, atol=1e-10)
    centred = PARAFAC(2).fit(low_rank - low_rank.mean(axis=1, keepdims=True))
    assert factor_match_score(model, centred) > 1 - 1e-6
    with pytest.raises(ValueError, match="has the constraint 'centred'"):
        jackknife(model, low_rank)
