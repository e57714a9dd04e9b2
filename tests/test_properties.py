"""Over random shapes, sizes, masks, units and layouts: a sound result, or a clear error.

Each property runs twice. A well-posed problem must be solved, and any other may be refused.
"""

import os
import pickle
import re
import warnings
from contextlib import contextmanager
from functools import reduce
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, event, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import skmultiway
from skmultiway import (
    PARAFAC,
    PARAFAC2,
    DTLDInitializer,
    FixedColumns,
    LinearBasis,
    RobustPARAFAC,
    TiedTo,
    Tucker1,
    Tucker2,
    Tucker3,
    as_cells,
    inspection,
    metrics,
    model_selection,
    rotation,
)
from skmultiway.exceptions import MissingDataWarning, MultiwayError, MultiwayWarning
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker
from skmultiway.regression import NPLSRegression

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SKMULTIWAY_PROPERTY_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
briefly = settings(seeded, max_examples=seeded.max_examples // 4)
both_kinds = pytest.mark.parametrize("well_posed", [True, False], ids=["well_posed", "any"])


@st.composite
def arrays(draw, lengths=(1, 2, 3, 3, 4, 5, 7, 9, 24), fewest_modes=2):
    shape = draw(st.lists(st.sampled_from(lengths), min_size=fewest_modes, max_size=4))
    shape = [min(n, 9) for n in shape] if len(shape) == 4 else shape
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    kind = draw(st.sampled_from(["noisy", "exact", "noise", "counts", "constant", "sparse"]))
    X = 0
    for _ in range(draw(st.integers(1, 3))):
        term = np.ones(())
        for n in shape:
            term = np.multiply.outer(term, rng.uniform(-0.3, 1, n))
        X = X + term
    noise = rng.standard_normal(shape)
    X = {
        "noisy": X + 0.02 * noise,
        "exact": X,
        "noise": noise,
        "counts": np.round(noise),
        "constant": np.ones(shape),
        "sparse": X * (noise > 1.3),
    }[kind]
    missing = draw(st.sampled_from(["none", "none", "few", "most", "shared", "level"]))
    if missing in ("few", "most"):
        X[rng.uniform(size=shape) < (0.1 if missing == "few" else 0.7)] = np.nan
    elif missing == "shared":
        X[:, rng.uniform(size=shape[1:]) < 0.3] = np.nan
    elif missing == "level":
        np.moveaxis(X, rng.integers(len(shape)), 0)[0] = np.nan
    return draw(in_any_form(X))


@st.composite
def well_posed_arrays(draw):
    """Two distinct positive components and a little noise, with few cells missing."""
    shape = draw(st.sampled_from([(6, 6, 6), (8, 5, 6), (6, 7, 7), (6, 9, 4), (6, 4, 4, 4)]))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    factors = [rng.uniform(0.2, 1, (n, 2)) + (np.arange(n)[:, None] % 2 == [0, 1]) for n in shape]
    X = sum(reduce(np.multiply.outer, [factor[:, r] for factor in factors]) for r in range(2))
    X += 0.02 * X.std() * rng.standard_normal(shape)
    missing = draw(st.sampled_from(["none", "few", "shared"]))
    if missing == "few":
        X.flat[rng.choice(X.size, X.size // 20)] = np.nan
    elif missing == "shared":
        X[:, 1, 2] = np.nan
    return draw(in_any_form(X))


@st.composite
def in_any_form(draw, X):
    dtype, unit = draw(st.sampled_from([("f8", 1), ("f8", 1e-120), ("f8", 1e120), ("f4", 1e20)]))
    X = (X * unit).astype(dtype)
    layout = draw(st.sampled_from(["C", "F", "reversed"]))
    X = {"C": X, "F": np.asfortranarray(X), "reversed": X[::-1].copy()[::-1]}[layout]
    X.flags.writeable = False
    return X


@st.composite
def parafacs(draw, shape, well_posed):
    rng = np.random.default_rng(0)
    mode = draw(st.integers(0, len(shape) - 1))
    one_mode = [
        "nonnegative",
        "unimodal",
        "orthogonal",
        FixedColumns(rng.uniform(size=shape[mode])),
        LinearBasis(rng.standard_normal((shape[mode], 2))),
    ]
    if shape[mode - 1] == shape[mode] or not well_posed:
        one_mode.append(TiedTo(mode - 1))
    constraints = draw(st.sampled_from([None, "nonnegative", *({mode: c} for c in one_mode)]))
    solvers = ["auto", "auto", "als"]
    if not (well_posed and isinstance(constraints, dict)):
        solvers.append("lm")
    return PARAFAC(
        draw(st.integers(1, 4)),
        constraints=constraints,
        init=draw(st.sampled_from(["dtld", "svd", "random"])),
        solver=draw(st.sampled_from(solvers)),
        n_init=draw(st.sampled_from([1, 3])),
        max_iter=draw(st.sampled_from([0, 1, 80])),
    )


def estimators(shape, well_posed):
    sizes, modes = st.integers(1, 3), st.integers(0, len(shape) - 1)
    methods = st.sampled_from(["auto", "slabs", "svd", "power"])
    common = {"constraints": st.sampled_from([None, "nonnegative"]), "max_iter": st.just(40)}
    cores = st.tuples(*[sizes] * len(shape))
    if well_posed:
        cores = cores.filter(lambda core: max(core) ** 2 <= np.prod(core))
    return st.one_of(
        parafacs(shape, well_posed),
        parafacs(shape, well_posed),
        st.builds(DTLDInitializer, sizes, method=methods, slab_mode=st.just("auto") | modes),
        st.builds(Tucker3, sizes | cores, **common),
        st.builds(Tucker2, sizes, free_mode=modes, **common),
        st.builds(Tucker1, sizes, mode=modes),
    )


@contextmanager
def sound_or_refused(well_posed):
    """Let through our own warnings and, unless the problem is well posed, our own errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", MultiwayWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            yield caught
        except MultiwayError:
            if well_posed:
                raise
            event("refused")


@both_kinds
@seeded
@given(data=st.data())
def test_estimators(well_posed, data):
    X = data.draw(well_posed_arrays() if well_posed else arrays())
    model = data.draw(estimators(X.shape, well_posed))
    with sound_or_refused(well_posed) as caught:
        model.fit(X)
        fitted, scores = model.reconstruct(), model.transform(X)
        assert fitted.shape == X.shape
        assert fitted.dtype == scores.dtype == X.dtype
        assert not np.isinf(fitted).any()
        if np.isnan(fitted).any() or np.isnan(scores).any():
            assert any(issubclass(warning.category, MissingDataWarning) for warning in caught)
        elif X.dtype == np.float64:
            unit = np.nanmax(np.abs(X))
            left = np.nansum(((X - fitted) / unit) ** 2) / np.nansum((X / unit) ** 2)
            assert 1 - model.explained_variance_ == pytest.approx(left, rel=1e-6, abs=1e-7)
        assert model.sse_ >= 0
        assert (np.diff(model.loss_curve_) <= 1e-12 * np.nansum(X.astype(float) ** 2)).all()
        assert -np.inf < model.score(X) <= 1
        assert -np.inf < model.score(as_cells(X)) <= 1
        restored = pickle.loads(pickle.dumps(model))
        assert_array_equal(restored.transform(X), scores)  # the same call on the same state
        # Where the fit is not determined, the rounding of another layout may choose another one.
        again = clone(model).fit(np.ascontiguousarray(X) if well_posed else X)
        assert again.explained_variance_ == pytest.approx(model.explained_variance_, abs=1e-4)


@both_kinds
@briefly
@given(data=st.data())
@pytest.mark.parametrize("Estimator", [PARAFAC2, RobustPARAFAC])
def test_estimators_that_choose_their_cells(Estimator, well_posed, data):
    X = data.draw(well_posed_arrays() if well_posed else small_arrays)
    if well_posed and Estimator is PARAFAC2:
        X = X.reshape(*X.shape[:2], -1)
    constraints = data.draw(st.sampled_from([None, "nonnegative"]))
    model = Estimator(data.draw(st.integers(1, 3)), constraints=constraints, n_init=2, max_iter=60)
    with sound_or_refused(well_posed) as caught:
        fitted, scores = model.fit(X).reconstruct(), model.transform(X)
        assert fitted.dtype == scores.dtype == X.dtype
        assert not np.isinf(fitted).any()
        if np.isnan(scores).any():
            assert any(issubclass(warning.category, MissingDataWarning) for warning in caught)
        counted = ~np.isnan(X + fitted)
        if Estimator is RobustPARAFAC:
            counted &= ~model.outlying_cells_
            counted[model.outliers_] = False
        cells, errors = (a[counted].astype(float) / np.nanmax(np.abs(X)) for a in (X, X - fitted))
        left = (errors @ errors) / (cells @ cells)
        assert 1 - model.explained_variance_ == pytest.approx(left, rel=1e-3, abs=1e-5)
        assert -np.inf < model.score(X) <= 1
        assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), scores)


@both_kinds
@briefly
@given(data=st.data())
def test_regression(well_posed, data):
    X = data.draw(well_posed_arrays() if well_posed else arrays())
    y = np.random.default_rng(0).standard_normal((len(X), *data.draw(st.sampled_from([(), (2,)]))))
    with sound_or_refused(well_posed) as caught:
        model = NPLSRegression(data.draw(st.integers(1, 3))).fit(X, y)
        predicted = model.predict(X)
        assert predicted.shape == y.shape
        assert not np.isinf(predicted).any()
        if np.isnan(predicted).any():
            assert any(issubclass(warning.category, MissingDataWarning) for warning in caught)
        elif not np.isnan(X).any():
            within = range(1, X.ndim)
            by_cell = np.tensordot(
                X.astype(float), model.coef_, (within, [m - X.ndim for m in within])
            )
            assert_allclose(
                by_cell + model.intercept_, predicted, atol=1e-2 if X.dtype == "f4" else 1e-6
            )
            assert -1e-9 < model.score(X, y) <= 1


@seeded
@given(st.integers(0, 2**16), st.permutations(range(3)), st.sampled_from([None, "nonnegative"]))
def test_order_of_modes_and_levels_does_not_matter(seed, order, constraints):
    X, _ = skmultiway.datasets.make_parafac(
        (9, 8, 7), 2, nonnegative=True, missing=0.1 * (seed % 2), random_state=seed
    )
    model = PARAFAC(2, constraints=constraints, n_init=3)
    expected = model.fit(X).reconstruct().transpose(order)[::-1]
    fitted = model.fit(X.transpose(order)[::-1]).reconstruct()
    assert_allclose(fitted, expected, atol=1e-4 * np.nanmax(X))


small_arrays = arrays((3, 4, 5, 6), fewest_modes=3) | arrays((1, 2, 3, 4, 5))


def smooth_parafacs(shape, well_posed):
    constraints = st.sampled_from([None, None, "nonnegative"])
    if well_posed:
        return st.builds(PARAFAC, st.integers(1, 2), constraints=constraints, n_init=st.just(2))
    fixed = {"n_init": st.just(1), "max_iter": st.just(60)}
    plain = st.builds(PARAFAC, st.integers(1, 3), constraints=constraints, **fixed)
    return st.one_of(plain, plain, parafacs(shape, well_posed))


def tuckers(shape, well_posed):
    sizes, modes = st.integers(1, 2 if well_posed else 3), st.integers(0, len(shape) - 1)
    fixed = {"n_init": st.just(1), "max_iter": st.just(30)}
    return st.one_of(
        st.builds(Tucker3, sizes, **fixed),
        st.builds(Tucker2, sizes, free_mode=modes, **fixed),
        st.builds(Tucker1, sizes, mode=modes, **fixed),
    )


def fitted_model(data, well_posed, *kinds):
    """Draw an array and a model that can be fitted to it."""
    X = data.draw(well_posed_arrays() if well_posed else small_arrays)
    model = data.draw(st.one_of([kind(X.shape, well_posed) for kind in kinds]))
    with sound_or_refused(well_posed):
        return model.fit(X), X
    reject()


def assert_prints_and_pickles(result):
    stored = pickle.dumps(result)
    assert repr(pickle.loads(stored)) == repr(result)
    assert not re.search(rb"skmultiway(\.\w+)*\._", stored)


def assert_finite_like(found, factors):
    """Results per loading are numbers, but for the levels that the model has no loadings for."""
    for values, factor in zip(found, factors, strict=True):
        assert_array_equal(np.isfinite(values), np.broadcast_to(~np.isnan(factor), values.shape))


@both_kinds
@briefly
@given(data=st.data())
def test_metrics(well_posed, data):
    model, X = fitted_model(data, well_posed, parafacs, smooth_parafacs)
    with sound_or_refused(well_posed):
        assert -np.inf < metrics.core_consistency(model, X) <= 100
    with sound_or_refused(well_posed):
        result = metrics.identifiability(model)
        assert all(0 <= margin <= 1 + 1e-12 for margin in result.margins)
        assert_prints_and_pickles(result)
    with sound_or_refused(well_posed):
        match = metrics.match_components(model, [f[:, ::-1] for f in model.factors_])
        present = np.all([np.nan_to_num(f).any(axis=0) for f in model.factors_], axis=0)
        assert match.score == pytest.approx(present.mean())
        assert_prints_and_pickles(match)


@both_kinds
@briefly
@given(data=st.data())
def test_rotation(well_posed, data):
    model, X = fitted_model(data, well_posed, tuckers)
    reduced = [mode for mode, factor in enumerate(model.factors_) if factor is not None]
    loadings = data.draw(st.lists(st.sampled_from(reduced), unique=True))
    diagonals = [] if well_posed and len(reduced) < 2 else ["diagonal", "superdiagonal"]
    core = data.draw(st.sampled_from(["variance", *diagonals, None]))
    with sound_or_refused(well_posed):
        rotated = rotation.rotate(model, loadings=loadings, core=core, n_init=2, max_iter=30)
        fitted = model.reconstruct()
        size = np.nanmax(np.abs(fitted), initial=0)
        assert_allclose(rotated.reconstruct(), fitted, atol=1e-5 * size)
        assert np.isfinite(rotated.explained_variance_ratio_).all()
    with sound_or_refused(well_posed):
        result = rotation.compare_rotations(model, n_init=1, max_iter=5)
        assert (result.core_variance >= 0).all()
        assert (result.quartimax[:, reduced] > 0).all()
        assert_prints_and_pickles(result)
    with sound_or_refused(well_posed):
        assert model.core_shares().shares.sum() == pytest.approx(
            model.explained_variance_, abs=1e-6
        )
        assert not (model.level_fit(X, reduced[0]) > 1).any()


@both_kinds
@briefly
@given(data=st.data())
def test_influence(well_posed, data):
    model, X = fitted_model(data, well_posed, smooth_parafacs, tuckers)
    with sound_or_refused(well_posed):
        result = inspection.influence(model, X)
        used = ~np.isnan(X + model.reconstruct())
        for name in ("leverage", "deleted_residuals", "studentized_residuals", "cooks_distance"):
            assert_array_equal(np.isfinite(getattr(result, name)), used)
        assert 0 <= result.leverage[used].min() <= result.leverage[used].max() <= 1
        assert result.n_parameters <= result.n_cells == used.sum()
        assert -np.inf < result.predicted_variance <= 1
        assert model_selection.press_scorer(model, X) == pytest.approx(result.predicted_variance)
        assert_prints_and_pickles(result)


@both_kinds
@briefly
@given(data=st.data())
def test_uncertainty(well_posed, data):
    model, X = fitted_model(data, well_posed, smooth_parafacs)
    options = {"normalization": data.draw(st.sampled_from(["unit", "unit", "last"]))}
    kind = data.draw(st.sampled_from(["LP", "LQ", "RLQ", "RLQL", "RLQM", "MLP", "MLQ"]))
    step = data.draw(st.sampled_from(["linear", "quadratic", "one-step"]))
    with sound_or_refused(well_posed):
        result = inspection.jackknife(model, X, method=kind, **options)
        for found in (result.standard_errors, result.bias, *result.confidence_intervals()):
            assert_finite_like(found, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused(well_posed):
        result = inspection.deletion_estimates(model, X, method=step, **options)
        assert_finite_like(result, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused(well_posed):
        result = inspection.curvature(model, X, full=X.size < 100, **options)
        assert np.isfinite([result.rms_intrinsic, result.rms_parameter_effects]).all()
        assert result.n_intrinsic is None or result.n_intrinsic >= 0
        assert_prints_and_pickles(result)


@both_kinds
@briefly
@given(data=st.data())
def test_refits(well_posed, data):
    model, X = fitted_model(data, well_posed, smooth_parafacs)
    mode = data.draw(st.integers(0, X.ndim - 1))
    with (
        sound_or_refused(well_posed) as caught,
        patch.object(inspection._refit, "_FEWEST_ITERATIONS", 20),
    ):
        result = inspection.level_jackknife(model, X, mode=mode)
        fitted = ~np.isnan(model.factors_[mode][:, 0])
        assert_array_equal(np.isfinite(result.displacement), fitted)
        if not any(issubclass(warning.category, MissingDataWarning) for warning in caught):
            assert_finite_like(result.standard_errors, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused(well_posed), patch.object(inspection._refit, "_FEWEST_ITERATIONS", 20):
        result = inspection.deletion_estimates(model, X, method="exact", cells=as_cells(X)[-2:])
        assert_finite_like(result, model.factors_)


@both_kinds
@briefly
@given(data=st.data())
def test_model_selection(well_posed, data):
    X = data.draw(well_posed_arrays() if well_posed else small_arrays)
    quick = {"n_init": 1, "max_iter": 10}
    models = [kind(1, **quick) for kind in (PARAFAC, Tucker3, Tucker2, Tucker1)]
    estimator = step = data.draw(st.sampled_from([*models, DTLDInitializer(1)]))
    if data.draw(st.booleans()):
        estimator = make_pipeline(MultiwayScaler(scale=1), estimator)
    mode = data.draw(st.integers(0, X.ndim - 1))
    splitters = [
        None,
        model_selection.LeaveLevelsOut(2, mode=mode),
        model_selection.CaseDeletion(3),
        model_selection.SingleFit(),
    ]
    cv = data.draw(st.sampled_from(splitters))
    # SingleFit needs a least-squares fit.
    applies = not (isinstance(step, DTLDInitializer) and cv is splitters[-1])
    with sound_or_refused(well_posed and applies):
        result = model_selection.compare_ranks(estimator, X, 2, cv=cv)
        assert -np.inf < result.table["cv_score"][result.best_index] <= 1
        for score, messages in zip(result.table["cv_score"], result.messages, strict=True):
            assert np.isfinite(score) or messages
        assert_prints_and_pickles(result)
    # Halves of the one mode that Tucker1 reduces have no factor in common.
    with sound_or_refused(well_posed and not (isinstance(step, Tucker1) and mode == 0)):
        result = model_selection.split_half(estimator, X, mode=mode)
        assert 0 <= result.worst <= 1
        assert 0 <= result.score <= 1
        assert_prints_and_pickles(result)


@both_kinds
@briefly
@given(data=st.data())
def test_preprocessing(well_posed, data):
    X = data.draw(well_posed_arrays() if well_posed else arrays())
    modes = st.lists(st.integers(0, X.ndim - 1), unique=True, max_size=2)
    scaler = MultiwayScaler(data.draw(modes), data.draw(modes))
    with sound_or_refused(well_posed):
        scaled = scaler.fit_transform(X)
        assert scaled.dtype == X.dtype
        assert_array_equal(np.isfinite(scaled), ~np.isnan(X))
        restored = scaler.inverse_transform(scaled, same_samples=True)
        assert_allclose(restored, X, atol=1e-5 * np.nanmax(np.abs(X)))
        cells = as_cells(X)
        assert np.isfinite(scaler.fit(cells[::2]).transform(cells[1::2]).values).all()
    with sound_or_refused(well_posed):
        emission, excitation = np.linspace(300, 600, X.shape[1]), np.linspace(250, 350, X.shape[-1])
        masker = ScatterMasker(emission=emission, excitation=excitation, excitation_mode=-1)
        assert_array_equal(masker.fit_transform(X), np.where(masker.mask_, np.nan, X))
        filled = masker.set_params(below="zero", fill="interpolate").fit_transform(X)
        untouched = ~(masker.mask_ | masker.zeros_)
        assert filled.dtype == X.dtype
        assert_array_equal(filled[:, untouched], X[:, untouched])
        assert not (np.abs(filled) > 1.001 * np.abs(np.nan_to_num(X)).max()).any()
