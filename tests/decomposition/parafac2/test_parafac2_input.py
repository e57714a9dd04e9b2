"""Awkward input for PARAFAC2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultiway import PARAFAC2, fluorescence
from skmultiway._data import Labels
from skmultiway._guards.components import find_unsound_components
from skmultiway.datasets import make_chromatography
from skmultiway.decomposition._parafac2.terms import parafac2_terms
from skmultiway.exceptions import (
    MissingDataWarning,
    MultiwayError,
    MultiwayWarning,
    UniquenessWarning,
)

X = make_chromatography((8, 24, 10), 2)[0]
X.flags.writeable = False


@pytest.fixture(scope="module")
def model():
    return PARAFAC2().fit(X)


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_a_surplus_component_gives_an_exact_fit_and_a_warning(each_path, constraints):
    with pytest.warns(UniquenessWarning, match="1 is surplus.* C2.$"):
        fit = PARAFAC2(constraints=constraints, n_init=2).fit(np.ones((4, 3, 4)))
    assert_allclose(fit.reconstruct(), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("bad", "options", "message"),
    [
        (np.zeros((4, 5, 3)), {}, "all zeros"),
        (np.full((4, 5, 3), np.nan), {}, "no observed cell"),
        (np.ones((4, 0, 3)), {}, "empty"),
        ([np.ones((4, 3)), np.full((5, 3), np.inf)], {}, "infinity"),
        ([np.ones((4, 3)), np.ones((4, 5))], {}, "differ in their rows only"),
        (np.ones((4, 5, 3, 2)), {}, "samples that are matrices"),
        (X, {"n_components": 25}, "row for each component"),
        (X, {"constraints": {1: "unimodal"}}, "no constraint but"),
        (X, {"init": "svd"}, r"shape \(10, 2\)"),
        (X, {"init": np.ones((2, 10))}, r"shape \(10, 2\)"),
    ],
)
def test_refusals(bad, options, message):
    with pytest.raises(ValueError, match=message):
        PARAFAC2(**options).fit(bad)


def test_dask_arrays_are_refused_unread(model):
    dask = pytest.importorskip("dask.array")
    lazy = dask.from_array(X, chunks=(2, -1, -1)).map_blocks(pytest.fail, meta=X[:0])
    for call in (PARAFAC2().fit, model.transform, model.score):
        for given in (lazy, [lazy[0], lazy[1, :20]]):
            with pytest.raises(ValueError, match="Dask array"):
                call(given)


@pytest.mark.parametrize("constraints", [None, "nonnegative"])
def test_a_slab_of_zeros_scores_zero(constraints):
    fit = PARAFAC2(constraints=constraints).fit([*X, np.zeros((5, 10))])
    assert_allclose(fit.factors_[0][-1], 0, atol=1e-9)
    assert_allclose(fit.factors_[1][-1].T @ fit.factors_[1][-1], fit.cross_product_, atol=2e-3)
    assert_allclose(fit.transform(np.zeros((1, 5, 10))), 0, atol=1e-9)


def test_the_form_of_the_input_changes_nothing(model, tmp_path):
    np.save(tmp_path / "X.npy", X)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for same in (np.asfortranarray(X), list(X), np.load(tmp_path / "X.npy", mmap_mode="r")):
        assert_allclose(PARAFAC2().fit(same).factors_[0], model.factors_[0], rtol=1e-4)
    flat = PARAFAC2(sample_shape=(24, 10)).fit(X.reshape(8, -1))
    assert_allclose(flat.transform(X.reshape(8, -1)), model.transform(X))
    assert_array_equal(PARAFAC2().fit(X).factors_[1], model.factors_[1])
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    counts = (100 * X).astype(int)
    assert PARAFAC2().fit(counts).sse_ == pytest.approx(PARAFAC2().fit(counts * 1.0).sse_)


def test_masks_are_missing_cells():
    hidden = np.random.default_rng(0).random(X.shape) < 0.05
    masked = np.ma.array(np.where(hidden, -999, X), mask=hidden)
    fits = [PARAFAC2().fit([a[0, :20], *a[1:]]) for a in (masked, masked.filled(np.nan))]
    assert_array_equal(fits[0].factors_[0], fits[1].factors_[0])


def test_levels_without_enough_cells_are_nan():
    gappy = X.copy()
    gappy[:, :, 3] = gappy[5, 1:] = np.nan
    with pytest.warns(MissingDataWarning) as caught:
        fit = PARAFAC2().fit(gappy)
    assert [str(w.message)[:18] for w in caught] == ["Levels 5 of mode 0", "Levels 3 of mode 2"]
    rest = PARAFAC2().fit(np.delete(np.delete(X, 5, 0), 3, 2))
    assert_allclose(np.delete(fit.factors_[0], 5, 0), rest.factors_[0], rtol=1e-3)
    assert np.isfinite(fit.transform(X)).all()
    with pytest.warns(MissingDataWarning, match="Samples 5 have fewer"):
        assert np.isnan(fit.transform(gappy)).any(axis=1).tolist() == [i == 5 for i in range(8)]


def test_too_few_samples_or_modes_are_not_unique():
    with pytest.warns(UniquenessWarning, match="needs 4 samples"):
        PARAFAC2(tol=1e-4).fit(X[:2])
    with pytest.warns(UniquenessWarning, match="sample_shape"):
        PARAFAC2().fit(X.reshape(8, -1))


def test_components_that_cancel_or_hide_are_named():
    rng = np.random.default_rng(0)
    alike = [rng.random((n, 1)) + 0.05 * rng.random((n, 2)) for n in (6, 2, 5)]
    seen = np.ones((6, 2, 5), dtype=bool)

    def judge(factors):
        terms = parafac2_terms(factors, np.ones((6, 2, 2)), seen)
        (finding,) = find_unsound_components(terms, Labels(), np.float64, {})
        return finding.kind, finding.components

    assert judge([alike[0] * [1, -1], *alike[1:]]) == ("degenerate", (0, 1))
    seen[:, :, 1] = False
    assert judge([alike[0], np.eye(2), np.eye(5, 2)]) == ("hidden", (1,))


def test_new_samples_with_swapped_modes_are_refused(model):
    with pytest.raises(ValueError, match=r"\(10, 24\).*\(24, 10\).*Transpose"):
        model.transform(X.swapaxes(1, 2))


def test_known_spectra_are_a_start(model):
    fit = PARAFAC2(init=model.factors_[2][:, ::-1]).fit(X)
    assert len(fit.start_losses_) == 1
    assert_allclose(fit.factors_[0], model.factors_[0], rtol=1e-3)


def test_a_slab_that_lacks_a_column_is_fitted_after_the_remedy():
    slabs = [pd.DataFrame(slab, columns=np.arange(200, 300, 10)) for slab in X]
    slabs[5] = slabs[5].iloc[:, 1:]
    with pytest.raises(MultiwayError, match="reindex"):
        PARAFAC2().fit(slabs)
    mended = [slab.reindex(columns=slabs[0].columns) for slab in slabs]
    assert PARAFAC2().fit(mended).explained_variance_ > 0.99


def test_a_slab_with_many_cells_in_too_few_rows_counts_nowhere():
    with pytest.warns(MissingDataWarning, match="Levels 8 of mode 0"):
        fit = PARAFAC2().fit([*X, 1e3 * X[0, :1]])
    without = PARAFAC2().fit(X)
    assert fit.sse_ == pytest.approx(without.sse_, rel=1e-6)
    assert_allclose(fit.explained_variance_ratio_, without.explained_variance_ratio_, rtol=1e-4)


def test_scores_alone_give_no_sample_back_but_the_remedy_does(model):
    scores = model.transform(X)
    with pytest.warns(MultiwayWarning, match=r"\(profiles \* scores\) @ factors_\[2\].T"):
        model.inverse_transform(scores)
    sample = (model.profiles(X)[3] * scores[3]) @ model.factors_[2].T
    assert_allclose(sample, model.reconstruct()[3], atol=1e-3 * X.max())


def test_tables_of_fluorescence_name_a_way_that_is_open(model):
    with pytest.raises(MultiwayError, match="transform and factor_tables"):
        fluorescence.loadings(model)


def test_padding_counts_towards_the_memory(model, monkeypatch):
    monkeypatch.setattr("skmultiway._utils._memory.machine_memory", lambda: 5e7)
    slabs = [*X, np.ones((20_000, 10))]  # 1.6 MB, and 14 MB when padded
    for call in (PARAFAC2().fit, model.transform, model.score, model.profiles):
        with pytest.raises(MultiwayError, match="would take about"):
            call(slabs)


@pytest.mark.parametrize("constraints", ["nonnegative", {1: "nonnegative"}, {0: "nonnegative"}])
def test_a_matrix_loses_no_sign_with_the_spectra_that_it_lacks(constraints):
    X = np.array([[0.03, -0.14, 0.02], [0.05, -0.3, 0.01]])
    model = PARAFAC2(1, constraints=constraints).fit(X)
    assert model.sse_ == pytest.approx(((X - model.reconstruct()) ** 2).sum(), abs=1e-9)
