import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, nnls

from skmultiway import PARAFAC, as_cells
from skmultiway.datasets import load_plastocyanin
from skmultiway.exceptions import MultiwayWarning
from skmultiway.inspection import deletion_estimates

CASES = [
    ((4, 5, 3), 2, {}),
    ((5, 4, 4), 2, {"missing": 0.08, "weighted": True, "nonnegative": True}),
    ((3, 2, 3, 4), 1, {"missing": 0.1}),
]


def rows(result):
    return np.concatenate([factor.reshape(len(factor), -1) for factor in result], axis=1)


@pytest.mark.parametrize("normalization", ["unit", "last"])
@pytest.mark.parametrize(("shape", "rank", "options"), CASES)
def test_approximations_match_dense_formulas(
    dense, regression, fit, shape, rank, options, normalization
):
    model, X, extra = fit(shape, rank, **options)
    d = regression(model, X, normalization, **extra)
    linear = -(d.V @ d.G) * (d.e / (1 - d.h))[:, None]
    connection = np.einsum("pn,nqs->pqs", d.G @ d.V.T, d.accelerations)
    quadratic = linear - np.einsum("pqs,rq,rs->rp", connection, linear, linear) / 2
    for method, steps in (("linear", linear), ("quadratic", quadratic)):
        result = deletion_estimates(model, X, method=method, normalization=normalization, **extra)
        expected = [dense.join(d.normalize(d.loadings(d.theta + step))) for step in steps]
        assert_allclose(rows(result), expected, atol=1e-9)
        assert_array_equal(result.cells, np.argwhere(d.seen))


@pytest.mark.parametrize(("shape", "rank", "options"), CASES)
def test_one_step_is_one_cycle_of_regressions(dense, regression, fit, shape, rank, options):
    model, X, extra = fit(shape, rank, **options)
    cells = np.argwhere(~np.isnan(X))[::9]
    result = deletion_estimates(model, X, method="one-step", cells=cells, **extra)
    normalize = regression(model, X, "unit", **extra).normalize
    for cell, found in zip(cells, rows(result), strict=True):
        roots = np.sqrt(extra.get("cell_weight", 1.0) * ~np.isnan(X))
        roots[tuple(cell)] = 0
        factors = [factor.copy() for factor in model.factors_]
        for mode, factor in enumerate(factors):
            others = factors[:mode] + factors[mode + 1 :]
            design = dense.parafac([*others, np.eye(rank)]).reshape(-1, rank)
            for level in range(len(factor)):
                w = roots.take(level, axis=mode).ravel()
                A, b = design * w[:, None], np.nan_to_num(X).take(level, axis=mode).ravel() * w
                factor[level] = nnls(A, b)[0] if model.constraints else np.linalg.pinv(A) @ b
        assert_allclose(found, dense.join(normalize(factors)), atol=1e-8)


@pytest.mark.parametrize("normalization", ["unit", "last"])
def test_exact_matches_a_general_optimizer(dense, regression, fit, normalization):
    model, X, extra = fit((4, 5, 3), 2, missing=0.05, weighted=True)
    d = regression(model, X, normalization, **extra)
    chosen, y = [0, 17, 40], d.e + d.eta(d.theta)
    result = deletion_estimates(
        model, X, method="exact", cells=as_cells(X)[chosen], normalization=normalization, **extra
    )
    for cell, found in zip(chosen, rows(result), strict=True):
        theta = least_squares(
            lambda theta, cell=cell: np.delete(y - d.eta(theta), cell), d.theta, ftol=1e-14
        ).x
        assert_allclose(found, dense.join(d.normalize(d.loadings(theta))), atol=2e-6)


def test_plastocyanin_press_from_twelve_refits():
    X = load_plastocyanin()
    result = deletion_estimates(PARAFAC(1).fit(X), X, method="exact", normalization="last")
    predicted = np.einsum("nir,njr,nkr->nijk", *result).reshape(12, 12).diagonal()
    assert ((X.ravel() - predicted) ** 2).sum() == pytest.approx(0.776115, abs=1e-6)


def test_nfak1a_approximations_are_near_600_refits(nfak1a):
    model, X = nfak1a
    a, b, c = model.factors_
    full = np.concatenate([a / a[-1], b / b[-1], c * a[-1] * b[-1]]).ravel()
    exact, linear, quadratic = (
        rows(deletion_estimates(model, X, method=method, normalization="last")) - full
        for method in ("exact", "linear", "quadratic")
    )
    for changes in (linear, quadratic):
        assert np.linalg.norm(changes - exact) < 0.015 * np.linalg.norm(exact)


def test_every_way_to_choose_cells_agrees(low_rank):
    model = PARAFAC(2).fit(low_rank)
    mask = np.zeros(low_rank.shape, bool)
    mask[0, 1, 2] = mask[3, 4, 5] = mask[11, 9, 7] = True
    expected = rows(deletion_estimates(model, low_rank))[mask.ravel()]
    listed = [(0, 1, 2), (3, 4, 5), (-1, -1, -1)]
    for cells in (
        mask,
        np.argwhere(mask),
        np.nonzero(mask),
        listed,
        as_cells(low_rank)[mask.ravel()],
    ):
        assert_allclose(rows(deletion_estimates(model, low_rank, cells=cells)), expected)
    assert_allclose(rows(deletion_estimates(model, low_rank, cells=(3, 4, 5))), expected[1:2])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([0, 1, 2], "must list the 3 levels"),
        ([(0.5, 1, 2)], "must list the 3 levels"),
        (np.ones((12, 10), bool), "boolean mask of shape"),
        ([(12, 0, 0)], "outside X"),
        ([], "no cell"),
        ([(0, 0, 0)], "cannot be deleted"),
    ],
)
def test_bad_cells_are_refused(low_rank, cells, message):
    low_rank[0, 0, 0] = np.nan
    with pytest.raises(ValueError, match=message):
        deletion_estimates(PARAFAC(2, n_init=1).fit(low_rank), low_rank, cells=cells)


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
@pytest.mark.parametrize("method", ["linear", "quadratic", "one-step", "exact"])
def test_a_cell_that_alone_determines_its_level_changes_nothing(dense, low_rank, method):
    X = low_rank.copy()
    X[3] = np.nan
    X[3, 1, 2], X[3, 5, 6] = low_rank[3, 1, 2], low_rank[3, 5, 6]
    model = PARAFAC(2, tol=1e-14).fit(X)
    with pytest.warns(MultiwayWarning, match="so few cells"):
        result = deletion_estimates(model, X, method=method, cells=[(3, 1, 2)])
    assert_allclose(rows(result)[0], dense.join(model.factors_), atol=1e-5)


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MissingDataWarning")
def test_last_refuses_a_last_level_near_zero(low_rank, value):
    low_rank[:, -1] = value + 0.005 * np.random.default_rng(0).standard_normal((12, 8))
    with pytest.raises(ValueError, match=r"in mode 1 is near zero.*normalization='unit'"):
        deletion_estimates(PARAFAC(2).fit(low_rank), low_rank, normalization="last")
