"""Over random shapes, sizes, masks, units and layouts: a sound result, or a clear error."""

import os
import pickle
import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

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
)
from skmultiway.exceptions import MissingDataWarning, MultiwayWarning

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SKMULTIWAY_PROPERTY_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
PACKAGE = str(Path(skmultiway.__file__).parent)


@st.composite
def arrays(draw, lengths=(1, 2, 3, 3, 4, 5, 7, 9, 24)):
    shape = draw(st.lists(st.sampled_from(lengths), min_size=2, max_size=4))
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
