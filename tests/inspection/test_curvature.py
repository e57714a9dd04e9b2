import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmultiway import PARAFAC
from skmultiway.datasets import load_plastocyanin, make_parafac
from skmultiway.exceptions import UniquenessWarning
from skmultiway.inspection import curvature


def summary(array):
    return [array.min(), array.max(), array.mean(), array.std(ddof=1)]


def test_plastocyanin_at_the_printed_estimates():
    X = load_plastocyanin()
    printed = [np.c_[[1.0469, 1]], np.c_[[0.9689, 0.97, 1]], np.c_[[4.2299, 3.6574]]]
    result = curvature(PARAFAC(1, init=printed, max_iter=0).fit(X), X, intrinsic=True)
    assert result.intrinsic.shape == (5, 5, 5)
    assert result.intrinsic.std(ddof=1) == pytest.approx(0.0103, abs=1e-4)
    assert_allclose(summary(result.parameter_effects), [-0.068, 0.1172, -0.0015, 0.0245], atol=1e-4)
    measures = [result.intrinsic_norm, result.rms_parameter_effects, result.rms_intrinsic]
    assert_allclose(measures, [0.1147, 0.0777, 0.0274], atol=5e-5)
    assert (result.n_parameters, result.n_intrinsic) == (5, 5)


def test_plastocyanin_at_the_least_squares_fit():
    X = load_plastocyanin()
    result = curvature(PARAFAC(1).fit(X), X)
    assert_allclose(
        summary(result.parameter_effects), [-0.0587, 0.1007, -0.0014, 0.0216], atol=5e-5
    )
    assert result.intrinsic_norm == pytest.approx(0.1025, abs=5e-5)
    assert result.rms_parameter_effects == pytest.approx(0.068405, abs=1e-6)
    assert result.rms_intrinsic == pytest.approx(0.024497, abs=1e-6)
    assert result.reference == pytest.approx(stats.f.ppf(0.95, 5, 7) ** -0.5)
    assert result.n_parameters + result.n_intrinsic == 10


def test_nfak1a_has_rank_204(nfak1a):
    result = curvature(*nfak1a)
    assert (result.n_parameters, result.n_intrinsic) == (25, 179)


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 4, 5), (7, 2, 4), (6, 6, 3)])
def test_the_rank_formula_of_the_thesis(fit, shape):
    model, X, _ = fit(shape, 1)
    result = curvature(model, X, full=False)
    i, j, k = shape
    assert result.n_parameters + result.n_intrinsic == i * j + i * k + j * k - i - j - k + 1
    assert result.parameter_effects is None


@pytest.mark.parametrize("normalization", ["unit", "last"])
@pytest.mark.parametrize(
    ("shape", "rank", "options"),
    [
        ((5, 4), 1, {}),
        ((3, 5, 4), 2, {}),
        ((5, 4, 4), 3, {}),
        ((5, 6, 4), 1, {"missing": 0.15, "weighted": True}),
        ((5, 5, 6), 2, {"missing": 0.05, "nonnegative": True}),
        ((3, 3, 4, 3), 2, {}),
    ],
)
def test_curvature_matches_a_dense_qr(regression, fit, shape, rank, options, normalization):
    model, X, extra = fit(shape, rank, **options)
    result = curvature(
        model, X, normalization=normalization, confidence=0.9, intrinsic=True, **extra
    )
    d = regression(model, X, "sphere" if normalization == "unit" else "last", **extra)
    Q, R = np.linalg.qr(d.V, mode="complete")
    L, P = np.linalg.inv(R[: d.P]), d.P
    radius = math.sqrt(P * (d.e @ d.e) / (d.N - P))
    faces = radius * np.tensordot(Q, L.T @ d.accelerations @ L, (0, 0))
    squares = (2 * (faces**2).sum(axis=(1, 2)) + np.einsum("npp->n", faces) ** 2) / (P * (P + 2))
    # A reflection of a column that starts with 0 may take either sign.
    assert_allclose(np.abs(result.parameter_effects), np.abs(faces[:P]), atol=1e-6)
    assert result.rms_parameter_effects == pytest.approx(squares[:P].sum() ** 0.5, rel=1e-5)
    assert result.rms_intrinsic == pytest.approx(squares[P:].sum() ** 0.5, rel=1e-5)
    assert result.intrinsic_norm == pytest.approx(np.linalg.norm(faces[P:]), rel=1e-5)
    assert result.reference == pytest.approx(stats.f.ppf(0.9, P, d.N - P) ** -0.5)
    # Sums of products over the faces do not depend on their basis.
    ours, theirs = (a.reshape(len(a), -1)[:, ::3] for a in (result.intrinsic, faces[P:]))
    assert_allclose(abs(ours.T @ ours), abs(theirs.T @ theirs), atol=1e-8)
    assert len(ours) == result.n_intrinsic
    both = np.c_[d.V, d.accelerations.reshape(d.N, -1)]
    assert result.n_intrinsic == np.linalg.matrix_rank(both, tol=1e-4) - P


def test_a_singular_model_is_refused(low_rank):
    X = low_rank[:, :, 0]
    with pytest.warns(UniquenessWarning):
        model = PARAFAC(2).fit(X)
    with pytest.raises(ValueError, match="V'V is singular"):
        curvature(model, X, normalization="unit")


def test_large_models_are_refused_with_an_alternative():
    X, truth = make_parafac((700, 3, 3), 3)
    with pytest.raises(ValueError, match="at most 2000 parameters"):
        curvature(PARAFAC(3, init=truth, max_iter=0).fit(X), X, normalization="unit")
    X, truth = make_parafac((300, 3, 3), 3)
    with pytest.raises(ValueError, match=r"6.\d+ GB.*full=False"):
        curvature(PARAFAC(3, init=truth, max_iter=0).fit(X), X, full=True)
    X, _ = make_parafac((12, 10, 8), 2)
    with pytest.raises(ValueError, match=r"intrinsic curvature array of shape \(424, 56, 56\)"):
        curvature(PARAFAC(2).fit(X), X, intrinsic=True, memory_limit=1e7)


def test_the_defaults_give_a_result_on_spectra(load_npz):
    X = load_npz("amino")["X"][:, ::10, ::5]
    model = PARAFAC(3).fit(X)
    with pytest.raises(ValueError, match="near zero"):
        curvature(model, X, normalization="last")
    expected = curvature(model, X, normalization="unit", full=True)
    for limit, has_array in ((2e9, True), (5e6, False)):
        result = curvature(model, X, memory_limit=limit)
        assert (result.normalization, result.parameter_effects is not None) == ("unit", has_array)
        assert result.rms_parameter_effects == pytest.approx(expected.rms_parameter_effects)
