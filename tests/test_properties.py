"""Over random shapes, sizes, masks, units and layouts: a sound result, or a clear error."""

import os
import pickle
import re
import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path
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
    DTLDInitializer,
    FixedColumns,
    LinearBasis,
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
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SKMULTIWAY_PROPERTY_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
briefly = settings(seeded, max_examples=seeded.max_examples // 10)
PACKAGE = str(Path(skmultiway.__file__).parent)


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
    dtype, unit = draw(st.sampled_from([("f8", 1), ("f8", 1e-120), ("f8", 1e120), ("f4", 1e20)]))
    X = (X * unit).astype(dtype)
    layout = draw(st.sampled_from(["C", "F", "reversed"]))
    X = {"C": X, "F": np.asfortranarray(X), "reversed": X[::-1].copy()[::-1]}[layout]
    X.flags.writeable = False
    return X


@st.composite
def parafacs(draw, shape):
    rng = np.random.default_rng(0)
    mode = draw(st.integers(0, len(shape) - 1))
    one_mode = [
        "nonnegative",
        "unimodal",
        "orthogonal",
        FixedColumns(rng.uniform(size=shape[mode])),
        LinearBasis(rng.standard_normal((shape[mode], 2))),
        TiedTo(mode - 1),
    ]
    return PARAFAC(
        draw(st.integers(1, 4)),
        constraints=draw(st.sampled_from([None, "nonnegative", *({mode: c} for c in one_mode)])),
        init=draw(st.sampled_from(["dtld", "svd", "random"])),
        solver=draw(st.sampled_from(["auto", "auto", "als", "lm"])),
        n_init=draw(st.sampled_from([1, 3])),
        max_iter=draw(st.sampled_from([0, 1, 80])),
    )


def estimators(shape):
    sizes, modes = st.integers(1, 3), st.integers(0, len(shape) - 1)
    methods = st.sampled_from(["auto", "slabs", "svd", "power"])
    common = {"constraints": st.sampled_from([None, "nonnegative"]), "max_iter": st.just(40)}
    return st.one_of(
        parafacs(shape),
        parafacs(shape),
        st.builds(DTLDInitializer, sizes, method=methods, slab_mode=st.just("auto") | modes),
        st.builds(Tucker3, sizes | st.tuples(*[sizes] * len(shape)), **common),
        st.builds(Tucker2, sizes, free_mode=modes, **common),
        st.builds(Tucker1, sizes, mode=modes),
    )


@contextmanager
def sound_or_refused():
    """Let through only our own warnings, and errors that we raise on purpose."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", MultiwayWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            yield caught
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            if not (origin.filename.startswith(PACKAGE) and origin.line.startswith("raise")):
                raise
            event("refused")


@seeded
@given(st.data())
def test_estimators(data):
    X = data.draw(arrays())
    model = data.draw(estimators(X.shape))
    with sound_or_refused() as caught:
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
        assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), scores)
        again = clone(model).fit(np.ascontiguousarray(X))
        assert again.explained_variance_ == pytest.approx(model.explained_variance_, abs=1e-9)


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


def smooth_parafacs(shape):
    constraints = st.sampled_from([None, None, "nonnegative"])
    fixed = {"n_init": st.just(1), "max_iter": st.just(60)}
    plain = st.builds(PARAFAC, st.integers(1, 3), constraints=constraints, **fixed)
    return st.one_of(plain, plain, parafacs(shape))


def tuckers(shape):
    sizes, modes = st.integers(1, 3), st.integers(0, len(shape) - 1)
    fixed = {"n_init": st.just(1), "max_iter": st.just(30)}
    return st.one_of(
        st.builds(Tucker3, sizes, **fixed),
        st.builds(Tucker2, sizes, free_mode=modes, **fixed),
        st.builds(Tucker1, sizes, mode=modes, **fixed),
    )


def fitted_model(data, kinds, arrays=small_arrays):
    """Draw an array and a model that can be fitted to it."""
    X = data.draw(arrays)
    model = data.draw(kinds(X.shape))
    with sound_or_refused():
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


@briefly
@given(st.data())
def test_metrics(data):
    model, X = fitted_model(data, lambda shape: parafacs(shape) | smooth_parafacs(shape))
    with sound_or_refused():
        assert -np.inf < metrics.core_consistency(model, X) <= 100
    with sound_or_refused():
        result = metrics.identifiability(model)
        assert all(0 <= margin <= 1 + 1e-12 for margin in result.margins)
        assert_prints_and_pickles(result)
    with sound_or_refused():
        match = metrics.match_components(model, [f[:, ::-1] for f in model.factors_])
        present = np.all([np.nan_to_num(f).any(axis=0) for f in model.factors_], axis=0)
        assert match.score == pytest.approx(present.mean())
        assert_prints_and_pickles(match)


@briefly
@given(st.data())
def test_rotation(data):
    model, X = fitted_model(data, tuckers)
    reduced = [mode for mode, factor in enumerate(model.factors_) if factor is not None]
    loadings = data.draw(st.lists(st.sampled_from(reduced), unique=True))
    core = data.draw(st.sampled_from(["variance", "diagonal", "superdiagonal", None]))
    with sound_or_refused():
        rotated = rotation.rotate(model, loadings=loadings, core=core, n_init=2, max_iter=30)
        fitted = model.reconstruct()
        size = np.nanmax(np.abs(fitted), initial=0)
        assert_allclose(rotated.reconstruct(), fitted, atol=1e-5 * size)
        assert np.isfinite(rotated.explained_variance_ratio_).all()
    with sound_or_refused():
        result = rotation.compare_rotations(model, n_init=1, max_iter=5)
        assert (result.core_variance >= 0).all()
        assert (result.quartimax[:, reduced] > 0).all()
        assert_prints_and_pickles(result)
    with sound_or_refused():
        assert model.core_shares().shares.sum() == pytest.approx(
            model.explained_variance_, abs=1e-6
        )
        assert not (model.level_fit(X, reduced[0]) > 1).any()


@briefly
@given(st.data())
def test_influence(data):
    model, X = fitted_model(data, lambda shape: smooth_parafacs(shape) | tuckers(shape))
    with sound_or_refused():
        result = inspection.influence(model, X)
        used = ~np.isnan(X + model.reconstruct())
        for name in ("leverage", "deleted_residuals", "studentized_residuals", "cooks_distance"):
            assert_array_equal(np.isfinite(getattr(result, name)), used)
        assert 0 <= result.leverage[used].min() <= result.leverage[used].max() <= 1
        assert result.n_parameters <= result.n_cells == used.sum()
        assert -np.inf < result.predicted_variance <= 1
        assert model_selection.press_scorer(model, X) == result.predicted_variance
        assert_prints_and_pickles(result)


@briefly
@given(st.data())
def test_uncertainty(data):
    model, X = fitted_model(data, smooth_parafacs)
    options = {"normalization": data.draw(st.sampled_from(["unit", "unit", "last"]))}
    kind = data.draw(st.sampled_from(["LP", "LQ", "RLQ", "RLQL", "RLQM", "MLP", "MLQ"]))
    step = data.draw(st.sampled_from(["linear", "quadratic", "one-step"]))
    with sound_or_refused():
        result = inspection.jackknife(model, X, method=kind, **options)
        for found in (result.standard_errors, result.bias, *result.confidence_intervals()):
            assert_finite_like(found, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused():
        result = inspection.deletion_estimates(model, X, method=step, **options)
        assert_finite_like(result, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused():
        result = inspection.curvature(model, X, full=X.size < 100, **options)
        assert np.isfinite([result.rms_intrinsic, result.rms_parameter_effects]).all()
        assert result.n_intrinsic is None or result.n_intrinsic >= 0
        assert_prints_and_pickles(result)


@briefly
@given(st.data())
def test_refits(data):
    model, X = fitted_model(data, smooth_parafacs)
    mode = data.draw(st.integers(0, X.ndim - 1))
    with sound_or_refused() as caught, patch.object(inspection._refit, "_FEWEST_ITERATIONS", 20):
        result = inspection.level_jackknife(model, X, mode=mode)
        fitted = ~np.isnan(model.factors_[mode][:, 0])
        assert_array_equal(np.isfinite(result.displacement), fitted)
        if not any(issubclass(warning.category, MissingDataWarning) for warning in caught):
            assert_finite_like(result.standard_errors, model.factors_)
        assert_prints_and_pickles(result)
    with sound_or_refused(), patch.object(inspection._refit, "_FEWEST_ITERATIONS", 20):
        result = inspection.deletion_estimates(model, X, method="exact", cells=as_cells(X)[-2:])
        assert_finite_like(result, model.factors_)


@briefly
@given(st.data())
def test_model_selection(data):
    X = data.draw(small_arrays)
    quick = {"n_init": 1, "max_iter": 10}
    models = [kind(1, **quick) for kind in (PARAFAC, Tucker3, Tucker2, Tucker1)]
    estimator = data.draw(st.sampled_from([*models, DTLDInitializer(1)]))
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
    with sound_or_refused():
        result = model_selection.compare_ranks(estimator, X, 2, cv=cv)
        assert -np.inf < result.table["cv_score"][result.best_index] <= 1
        for score, messages in zip(result.table["cv_score"], result.messages, strict=True):
            assert np.isfinite(score) or messages
        assert_prints_and_pickles(result)
    with sound_or_refused():
        result = model_selection.split_half(estimator, X, mode=mode)
        assert 0 <= result.worst <= 1
        assert 0 <= result.score <= 1
        assert_prints_and_pickles(result)


@briefly
@given(st.data())
def test_preprocessing(data):
    X = data.draw(arrays())
    modes = st.lists(st.integers(0, X.ndim - 1), unique=True, max_size=2)
    scaler = MultiwayScaler(data.draw(modes), data.draw(modes))
    with sound_or_refused():
        scaled = scaler.fit_transform(X)
        assert scaled.dtype == X.dtype
        assert_array_equal(np.isfinite(scaled), ~np.isnan(X))
        restored = scaler.inverse_transform(scaled, same_samples=True)
        assert_allclose(restored, X, atol=1e-5 * np.nanmax(np.abs(X)))
        cells = as_cells(X)
        assert np.isfinite(scaler.fit(cells[::2]).transform(cells[1::2]).values).all()
    with sound_or_refused():
        emission, excitation = np.linspace(300, 600, X.shape[1]), np.linspace(250, 350, X.shape[-1])
        masker = ScatterMasker(emission=emission, excitation=excitation, excitation_mode=-1)
        assert_array_equal(masker.fit_transform(X), np.where(masker.mask_, np.nan, X))
