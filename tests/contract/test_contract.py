"""What every estimator owes to its users, on inputs that are known to go wrong.

Each test is one row of the contract, and runs on every public estimator unless it is declared
exempt. Two rows concern no estimator: tests/io has the layouts of files, and tests/metrics the
match of components that differ in order and sign.
"""

import pickle
import re
import signal
import time
import tracemalloc
import warnings
from contextlib import suppress

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

from skmultiway import Tucker2, as_cells
from skmultiway._utils import WARNING_FILTERS_LOCK
from skmultiway.datasets import make_fluorescence
from skmultiway.exceptions import MissingDataWarning, MultiwayError, MultiwayWarning
from skmultiway.preprocessing import MultiwayScaler

exempt = pytest.mark.exempt
has_components = exempt("MultiwayScaler", "ScatterMasker", because="it fits no components")
is_decomposition = exempt(
    "MultiwayScaler", "ScatterMasker", "NPLSRegression", because="it makes no model of X"
)
learns_from_values = exempt("ScatterMasker", because="it learns from the wavelengths alone")
ignore_findings = pytest.mark.filterwarnings(
    "ignore::skmultiway.exceptions.MultiwayWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)

# Two fits that stop when the loss changes by less than tol agree to about the square root of tol.
SAME_FIT = 2e-4


def trilinear(shape, rank, noise=0.0, seed=0):
    """Return an array whose components are positive and well apart."""
    rng = np.random.default_rng(seed)
    factors = [rng.uniform(0.1, 0.6, (n, rank)) + np.eye(rank)[np.arange(n) % rank] for n in shape]
    X = np.einsum("ir,jr,kr->ijk", factors[0] * np.linspace(1, 0.5, rank), *factors[1:])
    return X + noise * X.std() * rng.standard_normal(shape)


@pytest.fixture
def L():
    return trilinear((12, 10, 8), 2, 0.02)


def labelled(X, samples=None):
    samples = pd.Index([f"s{i:02}" for i in range(len(X))]) if samples is None else samples
    X = xr.DataArray(X, dims=("sample", "em", "ex"))
    X = X.assign_coords(em=np.linspace(420, 480, X.shape[1]), ex=np.linspace(270, 360, X.shape[2]))
    if samples.nlevels > 1:
        return X.assign_coords(xr.Coordinates.from_pandas_multiindex(samples, "sample"))
    return X.assign_coords(sample=samples.rename("sample"))


def assert_close(found, expected):
    assert_allclose(found, expected, atol=SAME_FIT * np.nanmax(np.abs(expected)))


def loadings(model):
    """Return the factors that all samples share, by mode."""
    return {m: f for m, f in enumerate(model.factors_) if m and getattr(f, "ndim", 0) == 2}


def levels_of(model, mode):
    """Return what the model has for each level of a mode, with the levels first."""
    factor = model.factors_[mode]
    if factor is None:
        return np.moveaxis(model.core_, mode, 0)
    return np.moveaxis(factor, 1, 0) if factor.ndim == 3 else factor


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@ignore_findings
@exempt("ScatterMasker", because="the checks pass bare matrices; see test_scatter_masker.py")
@exempt("Tucker2(free_mode=2)", because="the checks pass matrices, which have no mode 2")
def test_the_checks_of_scikit_learn(subject):
    results = check_estimator(subject.make(), on_skip=None)
    passed = {result["check_name"] for result in results if result["status"] == "passed"}
    assert {"check_transformer_preserve_dtypes", "check_fit_idempotent"} <= passed
    assert "float32" in get_tags(subject.make()).transformer_tags.preserves_dtype


def test_sound_input_is_quiet(subject, L):
    L[1, 2, 3] = np.nan
    model, said = subject.fit_aloud(labelled(L))
    assert not said
    assert len(model.transform(labelled(L))) == len(L)


@is_decomposition
@pytest.mark.parametrize("shape", [(2, 3, 4), (30, 30, 30)])
def test_ones_are_fitted_exactly_and_a_component_is_surplus(subject, shape):
    model, said = subject.fit_aloud(np.ones(shape))
    assert_allclose(model.reconstruct(), 1, atol=1e-6)
    assert np.isfinite(model.transform(np.ones(shape))).all()
    assert re.search("UniquenessWarning: .*surplus", said)


@has_components
@exempt(
    "Tucker2(constraints='nonnegative', n_init=1)",
    "Tucker3(constraints='nonnegative', n_init=1)",
    because="a non-negative core may spread the array over any number of components",
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_exact_array_with_a_component_to_spare(subject, dtype):
    X = trilinear((12, 10, 8), 2).astype(dtype)
    y = np.random.default_rng(0).standard_normal(12) if subject.needs_y else None
    assert not subject.fit_aloud(X, y, n_components=2)[1]
    assert re.search("UniquenessWarning: .*surplus", subject.fit_aloud(X, y, n_components=3)[1])


@learns_from_values
@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (np.zeros((4, 5, 3)), "all zeros"),
        (np.full((4, 5, 3), np.nan), "all cells are missing"),
        (np.full((4, 5, 3), np.inf, order="F"), "infinity"),
        (np.tile([[1, np.nan], [-np.inf, 2]], (4, 2, 2)), "infinity"),
    ],
)
def test_nothing_to_fit(subject, X, cause):
    with pytest.raises(MultiwayError, match=cause):
        subject.fit(X)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (np.zeros((4, 0, 3)), "Mode 1 of X is empty"),
        (np.ones((4, 5, 3), dtype=complex), "Complex"),
        (np.full((4, 5, 3), "a"), "must hold numbers"),
        ([np.ones((3, 4)), np.ones((3, 5))] * 2, "differ in"),
    ],
)
def test_no_array_of_numbers(subject, X, cause):
    with pytest.raises(MultiwayError, match=cause):
        subject.make().fit(X, np.arange(4))


@has_components
@pytest.mark.parametrize("mode", range(3))
def test_a_slab_of_zeros_has_zero_loadings(subject, L, mode):
    np.moveaxis(L, mode, 0)[3] = 0
    if mode == 0 and subject.needs_y:  # its scores are those of centred samples
        L[3] = L.sum(axis=0) / (len(L) - 1)
    assert_allclose(levels_of(subject.fit(L), mode)[3], 0, atol=1e-8)


@ignore_findings
def test_integers_are_fitted_like_floats(subject):
    X = np.arange(24).reshape(3, 4, 2)
    result = subject.fit(X).transform(X)
    assert result.dtype == np.float64
    assert_array_equal(result, subject.fit(X * 1.0).transform(X * 1.0))


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("dtype", "unit"), [("f4", 1e20), ("f8", 1e-150), ("f8", 1e150), ("f8", 1e300)]
)
def test_units_change_nothing(subject, L, dtype, unit, missing):
    if missing:
        L[0, 0, 0] = np.nan
    X = (L * unit).astype(dtype)
    plain, scaled = subject.fit(L), subject.fit(X)
    expected, found = plain.transform(L), scaled.transform(X)
    assert found.dtype == X.dtype
    assert_close(found / np.nanmax(np.abs(found)), expected / np.nanmax(np.abs(expected)))
    if hasattr(plain, "factors_"):
        for mode, factor in loadings(plain).items():
            assert_close(scaled.factors_[mode], factor)
        y = subject.targets(L)
        assert scaled.score(X, y) == pytest.approx(plain.score(L, y), abs=1e-6)
    if hasattr(plain, "sse_"):
        assert scaled.explained_variance_ == pytest.approx(plain.explained_variance_)
        assert scaled.score(as_cells(X)) == pytest.approx(plain.score(as_cells(L)))


def test_one_missing_cell_as_nan_or_under_a_mask(subject, L):
    masked = np.ma.masked_array(L.copy())
    masked[1, 2, 3] = np.inf
    masked[1, 2, 3] = np.ma.masked
    L[1, 2, 3] = np.nan
    model = subject.fit(L)
    assert_array_equal(subject.fit(masked).transform(masked), model.transform(L))
    assert all(np.isfinite(f).all() for f in getattr(model, "factors_", []) if f is not None)
    if hasattr(model, "loss_curve_"):
        assert (np.diff(model.loss_curve_) <= 1e-12 * model.sse_).all()


@has_components
@pytest.mark.parametrize("mode", range(3))
def test_a_missing_level_spoils_no_other(subject, L, mode):
    X, y = L.copy(), subject.targets(L)
    np.moveaxis(X, mode, 0)[3] = np.nan
    model, said = subject.fit_aloud(X, y)
    found = levels_of(model, mode)
    assert_array_equal(
        np.isnan(found.reshape(len(found), -1)).all(axis=1), np.arange(len(found)) == 3
    )
    if model.factors_[mode] is None or model.factors_[mode].ndim == 2:  # not each sample's own rows
        assert re.fullmatch(f"MissingDataWarning: Levels 3 of mode {mode} .*", said)
    assert np.isfinite(model.transform(L)).all()
    if hasattr(model, "n_iter_") and hasattr(model, "max_iter"):
        without = subject.fit(np.delete(L, 3, axis=mode))
        assert model.sse_ == pytest.approx(without.sse_, rel=1e-5)
        assert (
            not subject.make().fit(as_cells(X)[1:])._findings
        )  # a splitter hides cells on purpose


@has_components
def test_a_sample_with_too_few_cells_is_left_out_and_counts_nowhere(subject, L):
    y = subject.targets(L)
    thin, empty = L.copy(), L.copy()
    thin[4] = empty[4] = np.nan
    thin[4, 0, 0] = -1e4
    (model, said), (reference, _) = subject.fit_aloud(thin, y), subject.fit_aloud(empty, y)
    assert re.fullmatch("MissingDataWarning: Levels 4 of mode 0 .*", said)
    assert np.isnan(levels_of(model, 0)[4]).all()
    for name, value in vars(reference).items():
        if name.endswith("_") and np.asarray(value, object).size and name != "factors_":
            np.testing.assert_equal(getattr(model, name), value, name)
    with pytest.warns(MissingDataWarning, match="Samples 4 have fewer"):
        scores = model.transform(thin)
    assert_array_equal(np.isnan(scores).any(axis=1), np.arange(12) == 4)


@ignore_findings
@exempt(
    *("MultiwayScaler", "ScatterMasker", "NPLSRegression", "DTLDInitializer", "Toy"),
    because="it takes no constraints",
)
@pytest.mark.parametrize("kind", ["missing", "sparse"])
def test_nonnegative_factors_are_finite_and_nonnegative(subject, L, kind):
    draws = np.random.default_rng(0).uniform(size=L.shape)
    X = np.where(draws < 0.2, np.nan, L) if kind == "missing" else L * (draws > 0.95)
    model = subject.fit(X, constraints="nonnegative", n_init=2, max_iter=200)
    assert all((f >= 0).all() for f in [*model.factors_, model.transform(X)] if f is not None)
    assert model.explained_variance_ > 0.1


@ignore_findings
@pytest.mark.parametrize(
    ("shape", "size"), [((300, 300, 2), 5), ((3, 3, 3), 4), ((512, 3, 3, 512), 4)]
)
def test_awkward_shapes_take_memory_of_the_order_of_the_input(subject, shape, size):
    """A size that the model cannot have is refused, with the mode or the limit."""
    X = np.random.default_rng(0).uniform(size=shape)
    refusal = None
    try:
        peak = peak_memory(lambda: subject.fit(X, n_components=size, n_init=1, max_iter=3))
    except MultiwayError as error:
        refusal = str(error)
    if refusal is None:
        assert peak < 40 * X.nbytes + 2e6
    else:
        assert re.search(r"mode \d.*(limit is|only) \d|too many for X|are matrices", refusal)
        assert subject.name not in ("PARAFAC", "RobustPARAFAC")


def test_the_layout_changes_nothing_and_nothing_is_changed(subject, L, tmp_path):
    L[3, 4, 5] = np.nan
    np.save(tmp_path / "X.npy", L)
    before, expected = L.copy(), subject.fit(L).transform(L)
    for X in [
        np.asfortranarray(L),
        L.transpose(1, 2, 0).copy().transpose(2, 0, 1),
        np.repeat(L, 2, axis=1)[:, ::2],
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        list(L),
    ]:
        assert_close(subject.fit(X).transform(X), expected)
        assert_array_equal(X, before)


takes_init = exempt(
    *(
        "MultiwayScaler",
        "ScatterMasker",
        "NPLSRegression",
        "DTLDInitializer",
        "RobustPARAFAC",
        "Toy",
    ),
    because="it takes no init",
)


@ignore_findings
@takes_init
def test_a_labelled_init_is_lined_up_and_left_alone(subject, L):
    X = labelled(L)
    tables = subject.fit(X).factor_tables()
    given = [tables.get(name) for name in X.dims]

    def loss(factors):
        init = factors[2] if subject.name == "PARAFAC2" else factors  # it starts from spectra alone
        return subject.fit(X, init=init, n_init=1, max_iter=1).sse_

    # A poor start, after which one iteration shows which start it was.
    given = [t if t is None else t + np.linspace(0, 3, len(t))[:, None] ** [1, 2] for t in given]
    before = pickle.dumps([t if t is None else t.to_numpy().tolist() for t in given])
    assert loss([t if t is None else t[::-1] for t in given]) == pytest.approx(
        loss(given), rel=1e-9
    )
    assert pickle.dumps([t if t is None else t.to_numpy().tolist() for t in given]) == before
    with pytest.raises(MultiwayError, match="lacks the level"):
        loss([t if t is None else t.rename({t.index[1]: -1}) for t in given])


def test_the_same_call_twice_without_the_global_random_state(subject, L):
    state = np.random.get_state()  # noqa: NPY002
    assert pickle.dumps(subject.fit(L)) == pickle.dumps(subject.fit(L))
    subject.fit(L, random_state=None)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


@exempt(
    *("MultiwayScaler", "ScatterMasker", "NPLSRegression", "DTLDInitializer"),
    because="it has no max_iter; test_iteration_limits.py has the loops that it does have",
)
def test_a_fit_that_stops_at_max_iter_says_so(subject):
    X = np.random.default_rng(0).uniform(size=(8, 8, 8))
    X[0, 0, 0] = np.nan
    model, said = subject.fit_aloud(X, max_iter=1)
    assert f"ConvergenceWarning: {subject.name} stopped at max_iter=1" in said
    assert not model.converged_


@is_decomposition
@exempt(
    "PARAFAC(constraints='nonnegative')",
    "Tucker2(constraints='nonnegative', n_init=1)",
    "Tucker3(constraints='nonnegative', n_init=1)",
    because="non-negative components cannot cancel",
)
@exempt("Tucker1", because="the scores of its one reduced mode make up for any mask")
def test_components_that_grow_and_cancel_are_named(subject):
    core, rng = np.zeros((2, 2, 2)), np.random.default_rng(0)
    core[0, 0, 1] = core[0, 1, 0] = core[1, 0, 0] = 1
    X = np.einsum("abc,ia,jb,kc->ijk", core, *(rng.normal(size=(n, 2)) for n in (12, 8, 7)))
    diagonal = np.einsum("ab,bc->abc", np.eye(2), np.eye(2))
    free_mode = getattr(subject.estimator, "free_mode", None)
    mask = diagonal if free_mode is None else np.expand_dims(np.eye(2), free_mode)
    said = subject.fit_aloud(X + 1e-4 * rng.normal(size=X.shape), core_mask=mask)[1]
    assert re.search(r"DegeneracyWarning: .*degenerate.*cancel.*(Use|Lower) .* C1.*, C2", said)


@is_decomposition
@exempt("Tucker1()", because="its core is NaN at cells that no sample has")
def test_a_component_that_hides_in_missing_cells_is_named(subject):
    rng, bump = np.random.default_rng(0), np.exp(-0.5 * (np.arange(10) / 2.0) ** 2)
    patterns = [np.outer(bump[::-1], bump[::-1]), 10 * np.outer(bump, bump)]
    X = np.einsum("ir,rjk->ijk", rng.uniform(size=(12, 2)), patterns)
    X[:, :3, :3] = np.nan
    model, said = subject.fit_aloud(X, missing_weight=0)
    assert re.search("MissingDataWarning: .*omponent.* mostly in missing cells", said)
    assert next(f for f in model._findings if f["kind"] == "hidden")["components"]


@pytest.mark.parametrize("shape", [(12, 8, 10), (12, 10, 9), (12, 80), (10, 8)])
def test_new_samples_of_another_shape_are_refused(subject, L, shape):
    with pytest.raises(MultiwayError, match=r"\(12, 10, 8\)") as refusal:
        subject.fit(L).transform(np.ones(shape))
    assert str(shape) in str(refusal.value)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X[:, :, ::-1],
        lambda X: X.assign_coords(ex=X.ex + (X.ex == 360)),
        lambda X: X.transpose("sample", "ex", "em"),
    ],
    ids=["reversed", "one label", "transposed"],
)
def test_new_samples_with_other_labels_are_refused(subject, change):
    X = labelled(trilinear((12, 8, 8), 2, 0.02))
    with pytest.raises(MultiwayError, match=r"other coordinates|has the modes"):
        subject.fit(X).transform(change(X))


@has_components
def test_weights_and_targets_are_never_paired_by_position(subject, L):
    X, weights = labelled(L), np.arange(12.0) ** 2
    y = subject.targets(L)
    model = subject.fit(X)
    by_label = pd.Series(weights, X.get_index("sample")).sample(frac=1, random_state=0)
    assert model.score(X, y, by_label) == pytest.approx(model.score(X, y, weights), abs=1e-12)
    assert model.score(X, y, weights) != pytest.approx(model.score(X, y), abs=1e-9)
    with pytest.raises(MultiwayError, match="s07"):
        model.score(X, y, by_label.rename({"s07": "S07"}))
    if subject.needs_y:
        shuffled = pd.Series(y, X.get_index("sample"))[by_label.index]
        for wrong in (shuffled, shuffled.rename({"s07": "S07"}), shuffled.add_suffix(".csv")):
            for call in (subject.make().fit, model.score):
                with pytest.raises(MultiwayError, match="label"):
                    call(X, wrong)


DAYS = pd.date_range("2021-03-22", periods=12)
INDEXES = {
    "names": pd.Index(list("lkjihgfedcba")),
    "multi": pd.MultiIndex.from_product([["bog", "lake"], DAYS[:6]], names=["site", "day"]),
    "days": DAYS,
    "dates": pd.Index(DAYS.date),
    "periods": DAYS.to_period("D"),
    "intervals": pd.interval_range(0.0, 6.0, 12, closed="left"),
    "zoned": DAYS.tz_localize("America/St_Johns"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_every_table_has_the_index_of_the_samples(subject, L, kind):
    index = INDEXES[kind]
    X = labelled(L, index)
    stored = pickle.dumps(subject.fit(X).set_output(transform="pandas"))
    assert not re.search(rb"pandas\.|datetime\x94|zoneinfo", stored)
    model = pickle.loads(stored)
    outputs = [model.transform(X), clone(model).fit_transform(X, subject.targets(L))]
    if hasattr(model, "factor_tables") and model.factors_[0] is not None:
        outputs.append(model.factor_tables()["sample"])
    for output in outputs:
        found = output.get_index("sample") if isinstance(output, xr.DataArray) else output.index
        assert found.equals(index)
        assert found.names == (index.names if kind == "multi" else ["sample"])
        assert str(found.dtype) == str(X.get_index("sample").dtype)


@pytest.mark.xfail(
    strict=True, reason="a known fault: score does not allow for centring in samples"
)
def test_noise_that_is_centred_within_samples_under_a_model_of_full_size():
    X = MultiwayScaler((1, 2)).fit_transform(np.random.default_rng(0).standard_normal((40, 5, 5)))
    assert cross_val_score(Tucker2(4), X, cv=KFold(2), error_score="raise").mean() < 0.05


@ignore_findings
@has_components
@pytest.mark.parametrize(("center", "scale"), [(None, None), (0, 1), (1, 0), ((0, 1, 2), (1, 2))])
def test_noise_scores_no_more_than_nothing(subject, center, scale):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 16, 14)), rng.standard_normal(40)
    model = make_pipeline(MultiwayScaler(center, scale), subject.make(n_init=1, max_iter=30))
    assert cross_val_score(model, X, y, cv=KFold(2), error_score="raise").mean() < 0.05


@has_components
def test_a_spike_that_takes_a_component_is_named(subject):
    X, y = trilinear((12, 10, 8), 2, 0.02), np.arange(12) == 4
    X[4, 3, 5] += 10 * X.max()
    model, said = subject.fit_aloud(X, y, n_components=3)
    assert "MultiwayWarning: The cell (4, 3, 5) of X" in said
    assert [f["cells"] for f in model._findings if f["kind"] == "spike"] == [((4, 3, 5),)]


def test_zeros_that_stand_for_missing_cells_are_named(subject):
    X = make_fluorescence((12, 40, 20), 2, noise=0.002)[0]
    assert "exact zeros" not in subject.fit_aloud(X, n_init=1)[1]
    X[(0.3 * X.max() < X) & (np.random.default_rng(0).random(X.shape) < 0.1)] = 0
    model, said = subject.fit_aloud(X, n_init=1)
    if hasattr(model, "outlying_cells_"):
        assert model.outlying_cells_[X == 0].all()
    else:
        assert "MissingDataWarning: X has exact zeros inside peaks" in said


def test_samples_that_do_not_come_first_are_noticed(subject, L):
    X = labelled(L).rename(sample="time", em="samples")
    assert "the samples must come first" in subject.fit_aloud(X)[1]


@has_components
@exempt("Tucker1(mode=1)", because="each fibre along mode 1 has its own scores, so none is linked")
def test_groups_that_share_no_level_are_not_determined(subject):
    X = trilinear((16, 10, 14), 2, 0.02)
    linked, apart, y = X.copy(), X.copy(), subject.targets(X)
    linked[:6, :, 10:] = linked[6:, :, :4] = np.nan
    apart[:6, :, 7:] = apart[6:, :, :7] = np.nan
    assert "UniquenessWarning" not in subject.fit_aloud(linked, y, n_init=1, max_iter=50)[1]
    said = subject.fit_aloud(apart, y, n_init=1, max_iter=50)[1]
    assert re.search("UniquenessWarning: Levels 0, 1, 2, 3, 4, 5 of mode 0 .* not determined", said)


@is_decomposition
@exempt("Tucker1", "Tucker2", "Tucker3", because="its axes are free; see test_tucker_conditions.py")
def test_a_matrix_leaves_the_axes_free(subject, L):
    said = subject.fit_aloud(L.reshape(12, -1, order="F"))[1]
    assert re.search(r"UniquenessWarning: .*sample_shape=\(J, K\).*J, K, order='F'", said)
    assert not subject.fit_aloud(L.reshape(12, -1), sample_shape=(10, 8))[1]


@ignore_findings
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ((60, 40, 30), 3),
        pytest.param((4, 300, 200), 3, marks=pytest.mark.slow),
        pytest.param((80, 16, 16), 8, marks=pytest.mark.slow),
    ],
)
def test_what_would_not_fit_in_memory_is_refused(subject, monkeypatch, shape, size, missing):
    X, y = trilinear(shape, size, 0.05), np.arange(shape[0])
    X[np.random.default_rng(0).random(shape) < missing] = np.nan
    model = subject.make(shape, n_components=size, n_init=1, max_iter=2)
    monkeypatch.setattr("skmultiway._utils._memory._ALWAYS_THERE", 0)

    def fit():
        model.fit(X, y)

    def fit_and_transform():
        model.fit(X, y).transform(X)

    def give(memory):
        monkeypatch.setattr("skmultiway._utils._memory.machine_memory", lambda: memory)

    for work in (fit, fit_and_transform):
        give(np.inf)
        work()  # the first call imports, and fills caches
        peak = peak_memory(work)
        give(6 * (peak + X.nbytes) + 2e7)  # the estimates allow for a few blocks of fixed size
        work()
        give(0.9 * peak)
        with pytest.raises(MultiwayError, match=r"would take about .* (fewer|subset)"):
            work()


def test_a_huge_array_is_refused_at_once(subject):
    X = np.broadcast_to(1.0, (4, 10**6, 10**6))

    def refused():
        with pytest.raises(MultiwayError, match="would take about"):
            subject.make(X.shape).fit(X, np.arange(4))

    assert peak_memory(refused) < 1e8


@pytest.mark.slow
@ignore_findings
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there are no timers on this system")
def test_an_interrupt_is_seen_within_a_second(subject):
    X = np.random.default_rng(0).uniform(size=(300, 100, 30))
    model, y = subject.make(X.shape, n_components=8, tol=0, max_iter=10**6), subject.targets(X)
    seen = [time.thread_time()]  # the load of the machine does not count in it

    def look(*_):
        seen.append(time.thread_time())
        if seen[-1] - seen[0] > 1.5:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with suppress(KeyboardInterrupt):
            model.fit(X, y)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert np.diff([*seen, time.thread_time()]).max() < 1


def cell_array(X):
    cells = np.empty((1, len(X)), dtype=object)
    cells[0] = list(X)
    return cells


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda X: dict(enumerate(X)), "list(X.values())"),
        (cell_array, "list(X.ravel())"),
        (lambda X: X + 0j, "X.real"),
        (da.from_array, "X.compute()"),
    ],
    ids=["dict", "cell array", "complex", "dask"],
)
def test_the_remedy_of_a_refusal_works(subject, L, spoil, remedy):
    X, model, y = spoil(L), subject.make(L.shape, n_init=1), subject.targets(L)
    expected = clone(model).fit(L, y).transform(L)
    if remedy == "X.compute()" and (model._streams or subject.name == "ScatterMasker"):
        model.fit(X, y)
    else:
        with pytest.raises(MultiwayError, match=re.escape(remedy)):
            model.fit(X, y)
        model.fit(eval(remedy), y)
    assert_close(model.transform(L), expected)


def test_a_failed_fit_leaves_the_estimator_as_it_was(subject, L):
    model, y = subject.make(L.shape), subject.targets(L)
    misplaced = labelled(2 * L + 1).rename(sample="time", em="samples")
    with pytest.raises(MultiwayWarning):  # the tests turn warnings into errors
        model.fit(misplaced, y)
    with pytest.raises(NotFittedError):
        model.transform(L)
    stored = pickle.dumps(model.fit(L, y))
    with pytest.raises(MultiwayWarning):
        model.fit(misplaced, y)
    assert pickle.dumps(model) == stored


def test_the_warning_filters_are_never_touched(subject, L, monkeypatch):
    """Two threads in ``catch_warnings`` can leave each other's filters behind."""
    model, y, enter = (
        subject.make(L.shape, n_init=1),
        subject.targets(L),
        warnings.catch_warnings.__enter__,
    )
    samples, unlocked = L.tolist(), []

    def watched(self):
        unlocked.append(not WARNING_FILTERS_LOCK._is_owned())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    scores = model.fit(samples, y).transform(samples)
    if hasattr(model, "score"):
        model.score(samples, y)
    if hasattr(model, "inverse_transform"):
        with suppress(MultiwayWarning, MultiwayError):
            model.inverse_transform(scores.tolist())
    assert not any(unlocked)


@has_components
@pytest.mark.parametrize("shape", [(5, 5, 5), (5, 40, 30), (30, 5, 4)])
def test_a_spike_is_named_among_few_levels(subject, shape):
    X, y = trilinear(shape, 2, 0.02), np.arange(shape[0]) == 1
    X[1, 3, 2] += 10 * X.max()
    model, said = subject.fit_aloud(X, y, n_components=3)
    is_set_aside = hasattr(model, "outliers_") and model.outlying_cells_[1, 3, 2]
    assert "The cell (1, 3, 2) of X" in said or is_set_aside
