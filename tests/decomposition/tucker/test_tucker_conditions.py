"""Constraints by mode, and zeros in the core."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from sklearn.base import clone

from skmultiway import PARAFAC, FixedColumns, LinearBasis, TiedTo, Tucker1, Tucker2, Tucker3
from skmultiway._utils import collect_findings
from skmultiway.decomposition._tucker import tuning
from skmultiway.decomposition._wrappers import interface_of
from skmultiway.inspection import influence
from skmultiway.model_selection import compare_ranks, split_half
from skmultiway.rotation import rotate

SHAPE = (12, 10, 8)
TRIANGLE = np.array([[True, True], [False, True]])
DIAGONAL = np.einsum("pq,qr->pqr", np.eye(2), np.eye(2))
PER_SAMPLE = np.ones((12, 2, 2), dtype=bool)
PER_SAMPLE[0, 1], PER_SAMPLE[1, :, 0], PER_SAMPLE[2] = False, False, False
free_axes = pytest.mark.filterwarnings("ignore:The side conditions are too few")


def peaks(n_levels, centres, width=0.18):
    columns = np.exp(-0.5 * ((np.linspace(0, 1, n_levels)[:, None] - centres) / width) ** 2)
    return columns / np.linalg.norm(columns, axis=0)


def polynomials(n_levels, degree=3):
    return np.vander(np.linspace(-1, 1, n_levels), degree + 1)


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def energy_transfer(seed, missing):
    """Leurgans and Ross (1992), equation 7. Dye 0 passes energy to dye 1, and never back.

    The bands overlap at every wavelength. Specimens 0 and 1 hold one dye each.
    """
    rng = np.random.default_rng(seed)
    absorption, emission = (peaks(n, rng.normal([0.4, 0.6], 0.02)) for n in (30, 25))
    donor, acceptor, transfer = rng.uniform([0.5, 0.5, 0.1], [1.5, 1.5, 0.7], (12, 3)).T
    acceptor[0] = transfer[0] = donor[1] = 0
    Q = np.zeros((12, 2, 2))
    Q[:, 0, 0], Q[:, 0, 1], Q[:, 1, 1] = donor * (1 - transfer), donor * transfer, acceptor
    X = np.einsum("ia,kab,jb->kij", absorption, Q, emission)
    return (
        with_gaps(X + 0.03 * X.std() * rng.standard_normal(X.shape), missing),
        absorption,
        Q,
        emission,
    )


def congruence(columns, truth):
    return (
        (columns * truth).sum(axis=0)
        / np.linalg.norm(columns, axis=0)
        / np.linalg.norm(truth, axis=0)
    )


@pytest.mark.parametrize(("seed", "missing"), [(0, 0), (1, 0.2), (2, 0)])
def test_side_conditions_identify_an_energy_transfer(seed, missing):
    X, absorption, Q, emission = energy_transfer(seed, missing)
    free = Tucker2(2).fit(X)
    assert np.abs(free.factors_[1].T @ absorption).max(axis=1).min() < 0.7

    by_design = Tucker2(2, core_mask=Q > 0, n_init=4, max_iter=100, tol=1e-6).fit(X)
    # Mixtures alone, with one spectrum of each dye known; those come first in their modes.
    known = {1: FixedColumns(absorption[:, 1]), 2: FixedColumns(emission[:, 0])}
    by_spectra = Tucker2(
        2, constraints=known, core_mask=TRIANGLE[::-1], n_init=4, max_iter=100
    ).fit(X[2:])
    for model, order, cores in [(by_design, [0, 1], Q), (by_spectra, [1, 0], Q[2:])]:
        assert congruence(model.factors_[1][:, order], absorption).min() > 0.99
        assert congruence(model.factors_[2], emission).min() > 0.99
        assert congruence(model.core_[:, order].ravel(), cores.ravel()) > 0.99
        assert not model.core_[:, order][cores == 0].any()


KNOWN = {mode: -peaks(n, [0.5], 0.4) for mode, n in enumerate(SHAPE)}
SMOOTH = [
    Tucker3(2, core_mask=DIAGONAL),
    Tucker3((3, 2, 2), core_mask=TRIANGLE),
    Tucker3(2, constraints={0: LinearBasis(polynomials(12)), 2: LinearBasis(polynomials(8))}),
    Tucker3(2, constraints={0: FixedColumns(KNOWN[0])}),
    Tucker3(2, constraints={m: FixedColumns(KNOWN[m]) for m in range(3)}, core_mask=TRIANGLE),
    Tucker2(2, core_mask=PER_SAMPLE),
    Tucker2(2, constraints={1: FixedColumns(KNOWN[1])}, core_mask=TRIANGLE),
    Tucker2(
        2, free_mode=2, constraints={1: LinearBasis(polynomials(10))}, core_mask=TRIANGLE[..., None]
    ),
    Tucker1(2, mode=1, constraints={1: LinearBasis(polynomials(10))}),
]


def jacobian(model, core, factors):
    """Return the derivative of the array by each number that the conditions leave free."""
    parts = [np.eye(n) if f is None else f for f, n in zip(factors, SHAPE, strict=True)]
    mask = np.broadcast_to(True if model.core_mask is None else model.core_mask, core.shape)
    columns = [
        np.einsum("i,j,k->ijk", *(f[:, i] for f, i in zip(parts, at, strict=True)))
        for at in np.argwhere(mask)
    ]
    for mode, factor in enumerate(factors):
        given = (model.constraints or {}).get(mode)
        moves = given.basis.T if isinstance(given, LinearBasis) else np.eye(SHAPE[mode])
        for j in range(isinstance(given, FixedColumns), 0 if factor is None else factor.shape[1]):
            for move in moves:
                moved = [
                    *parts[:mode],
                    np.outer(move, np.eye(factor.shape[1])[j]),
                    *parts[mode + 1 :],
                ]
                columns.append(np.einsum("pqr,ip,jq,kr->ijk", core, *moved))
    return np.reshape(columns, (len(columns), -1)).T


def mixed_signs():
    rng = np.random.default_rng(1)
    factors = [polynomials(n) @ rng.standard_normal((4, 3)) for n in SHAPE]
    X = np.einsum("pqr,ip,jq,kr->ijk", rng.standard_normal((3, 3, 3)), *factors)
    return X / X.std() + 0.1 * rng.standard_normal(SHAPE)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("estimator", SMOOTH, ids=range(len(SMOOTH)))
@free_axes
def test_a_fit_is_feasible_and_stationary_and_its_parameters_are_counted(estimator, missing):
    X = with_gaps(mixed_signs(), missing)
    model = clone(estimator).set_params(tol=1e-13, n_init=1).fit(X)
    if model.core_mask is not None:
        assert not (model.core_ * (1 - model.core_mask)).any()
    for mode, given in (model.constraints or {}).items():
        factor = model.factors_[mode]
        if isinstance(given, FixedColumns):
            assert_allclose(factor[:, :1], given.columns, atol=1e-12)
        else:
            assert_allclose(given.basis @ np.linalg.pinv(given.basis) @ factor, factor, atol=1e-12)
    residuals = np.nan_to_num(X - model.reconstruct()).ravel()
    assert residuals @ residuals == pytest.approx(model.sse_)
    V = jacobian(model, model.core_, model.factors_)
    assert np.abs(residuals @ V).max() < 1e-2
    interface = interface_of(model)
    assert interface.n_parameters == interface.count_parameters(SHAPE, None)
    assert interface.n_parameters == np.linalg.matrix_rank(V)


@free_axes
def test_unfitted_levels_have_no_parameters():
    X = mixed_signs()
    X[5], X[:, 3] = np.nan, np.nan
    model = Tucker2(2, constraints={1: FixedColumns(KNOWN[1])}, core_mask=PER_SAMPLE, n_init=1)
    with pytest.warns(UserWarning, match="loadings are NaN"):
        model.fit(X)
    V = jacobian(model, np.nan_to_num(model.core_), [None, *map(np.nan_to_num, model.factors_[1:])])
    assert interface_of(model).n_parameters == np.linalg.matrix_rank(V[np.isfinite(X).ravel()])


def test_a_superdiagonal_core_is_parafac(load_array):
    X = load_array("amino")[:, ::5, ::3]
    model = Tucker3(
        3, core_mask=np.einsum("pq,qr->pqr", np.eye(3), np.eye(3)), n_init=3, max_iter=100
    ).fit(X)
    assert model.sse_ == pytest.approx(PARAFAC(3).fit(X).sse_, rel=1e-5)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_unimodal_factors_and_a_core_of_either_sign(missing):
    rng = np.random.default_rng(0)
    truth = [peaks(n, [0.25, 0.75], 0.12) for n in SHAPE]
    clean = np.einsum("pqr,ip,jq,kr->ijk", rng.standard_normal((2, 2, 2)), *truth)
    X = with_gaps(clean + 0.1 * clean.std() * rng.standard_normal(SHAPE), missing)
    model = Tucker3(2, constraints={0: "unimodal", 1: "unimodal", 2: "nonnegative"}, tol=1e-4).fit(
        X
    )
    assert model.sse_ < np.nansum((X - clean) ** 2)
    assert model.core_.min() < 0 <= min(factor.min() for factor in model.factors_)
    for column in [*model.factors_[0].T, *model.factors_[1].T]:
        slopes, peak = np.diff(column), column.argmax()
        assert slopes[:peak].min(initial=0) >= 0 >= slopes[peak:].max(initial=0)


def test_the_word_nonnegative_is_short_for_every_factor_and_the_core(low_rank):
    spelled = {1: "nonnegative", 2: "nonnegative", "core": "nonnegative"}
    short, long = (Tucker2(constraints=c, n_init=1).fit(low_rank) for c in ("nonnegative", spelled))
    np.testing.assert_array_equal(short.core_, long.core_)


@pytest.mark.parametrize("on_core", [None, "nonnegative"])
def test_new_samples_obey_the_mask_and_the_sign_of_the_core(on_core):
    X = energy_transfer(0, 0)[0]
    constraints = {1: "nonnegative", 2: "nonnegative", "core": on_core}
    model = Tucker2(2, constraints=constraints, core_mask=TRIANGLE, n_init=1).fit(X)
    assert_allclose(model.transform(X), model.core_.reshape(12, 4), atol=1e-3)
    design = np.kron(*model.factors_[1:])[:, TRIANGLE.ravel()]
    new = np.random.default_rng(0).standard_normal((1, 30, 25)) + X[3] - X[1]

    def regress(rows):
        cells = new.ravel()[rows]
        return nnls(design[rows], cells)[0] if on_core else np.linalg.pinv(design[rows]) @ cells

    cells = np.arange(new.size)
    assert_allclose(model.transform(new)[0], np.insert(regress(cells), 2, 0), atol=1e-8)
    assert model.transform(new)[0, 2] == 0
    if not on_core:
        errors = [new.flat[i] - design[i] @ regress(cells != i) for i in cells]
        assert model.score(new) == pytest.approx(1 - np.sum(np.square(errors)) / (new**2).sum())


@pytest.mark.parametrize("estimator", [SMOOTH[3], SMOOTH[4], SMOOTH[5], SMOOTH[7]], ids=range(4))
@free_axes
def test_every_route_gives_the_same_fit(estimator, monkeypatch):
    X = mixed_signs()
    X[6:] = with_gaps(X[6:], 0.1)
    expected = clone(estimator).set_params(n_init=1, tol=1e-7).fit(X)
    model = clone(expected).set_params(init=expected.factors_, tol=1e-5)
    with dask.config.set(scheduler="synchronous"):
        assert model.fit(da.from_array(X, (6, -1, -1))).sse_ == pytest.approx(
            expected.sse_, rel=1e-5
        )
    monkeypatch.setattr("skmultiway._data._observed._SMALL_CELLS", 0)  # in the order of storage
    assert model.fit(np.asfortranarray(X)).sse_ == pytest.approx(expected.sse_, rel=1e-5)
    assert_allclose(model.reconstruct(), expected.reconstruct(), atol=1e-2)
    monkeypatch.setattr(tuning, "LARGEST_EXACT_CORE", 0)
    assert model.fit(X).sse_ == pytest.approx(expected.sse_, rel=1e-3)
    assert (model.core_ == 0).sum() == (expected.core_ == 0).sum()


@free_axes
def test_what_does_not_hold_under_conditions_refuses(low_rank):
    masked = Tucker2(2, core_mask=PER_SAMPLE, n_init=1, tol=1e-4).fit(low_rank)
    smooth = Tucker3(2, constraints={1: LinearBasis(polynomials(10))}).fit(low_rank)
    for model in (masked, smooth):
        with pytest.raises(ValueError, match="side conditions"):
            influence(model, low_rank)
    with pytest.raises(ValueError, match="held by side conditions"):
        rotate(masked)
    with pytest.raises(ValueError, match="core_mask spans all its levels"):
        split_half(masked, low_rank)
    # A linear basis holds no axes.
    assert_allclose(np.diff(rotate(smooth, loadings=1).factors_[1], 4, axis=0), 0, atol=1e-12)
    table = compare_ranks(smooth, low_rank, [1, 2]).table
    assert table["n_parameters"].tolist() == [11 + 3 + 7 + 1, 2 * (10 + 2 + 6) + 8]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constraints": {0: "nonnegative"}}, r"mode 0 \(sample\), which this model does not"),
        ({"constraints": {1: "orthogonal"}}, "no constraint 'orthogonal'"),
        ({"constraints": {1: TiedTo(2)}}, "not understood"),
        ({"constraints": {1: LinearBasis(np.ones(10))}}, "1 directions, too few for 2"),
        ({"constraints": {"core": "nonnegative"}}, "a mode of that name"),
        ({"core_mask": np.ones((3, 2))}, r"does not broadcast to the core's shape \(12, 2, 2\)"),
        ({"core_mask": [[1, 0.5], [0, 1]]}, "only True"),
        ({"core_mask": [[1, np.nan], [0, 1]]}, "only True"),
        ({"core_mask": [[1, 0], [1, 0]]}, "component 1 of mode 2"),
        ({"core_mask": xr.DataArray(TRIANGLE, dims=("core", "time"))}, "labels would be ignored"),
    ],
)
def test_bad_conditions_are_refused(settings, message, low_rank):
    with pytest.raises(ValueError, match=message):
        Tucker2(2, **settings).fit(xr.DataArray(low_rank, dims=("sample", "time", "core")))


@free_axes
def test_labelled_columns_and_starts_are_matched_by_label():
    times = np.arange(10) * 2.5
    X = xr.DataArray(mixed_signs(), dims=("sample", "time", "probe"), coords={"time": times})
    known, start = np.linspace(1, 2, 10) ** 2, polynomials(10, 1)

    def fit(known, start):
        constraints = {"time": FixedColumns(known), "core": None}
        return Tucker2(
            2, constraints=constraints, init=[None, start, polynomials(8, 1)], tol=1e-3
        ).fit(X)

    labelled = [
        xr.DataArray(a, {"time": times}, ("time", "column")[: a.ndim])[::-1] for a in (known, start)
    ]
    assert_allclose(fit(*labelled).factors_[1], fit(known, start).factors_[1], atol=1e-10)


@pytest.mark.parametrize("estimator", [*SMOOTH[:2], *SMOOTH[3:8]], ids=range(7))
def test_conditions_that_leave_axes_free_get_a_warning(estimator):
    """The dense derivative shows the changes of a factor that leave the array as it is."""
    with collect_findings() as findings:
        model = clone(estimator).set_params(n_init=1, tol=1e-4).fit(mixed_signs())
    rng, mask = np.random.default_rng(0), model.core_mask if model.core_mask is not None else 1
    core = rng.standard_normal(model.core_.shape) * mask
    known = [m for m, c in (model.constraints or {}).items() if isinstance(c, FixedColumns)]
    V = jacobian(model, core, model.factors_)
    # A free column can always be scaled, and those of a mode without conditions be mixed.
    n_harmless = sum(
        (f.shape[1] - (m in known)) * (1 if m in model._bound_modes else f.shape[1])
        for m, f in enumerate(model.factors_)
        if f is not None
    )
    axes_turn = V.shape[1] - np.linalg.matrix_rank(V) > n_harmless
    assert axes_turn == any("too few to fix the axes" in finding.text for finding in findings)
