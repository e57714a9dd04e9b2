import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, FixedColumns, TiedTo, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac, make_tucker
from skmultiway.metrics import factor_match_score
from skmultiway.model_selection import split_half
from skmultiway.plot import SplitHalfDisplay
from skmultiway.preprocessing import MultiwayScaler

QUICK = PARAFAC(2, n_init=1)


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_parafac_halves_are_separate_fits_lined_up(mode):
    X, _ = make_parafac((12, 10, 8), 3, missing=0.05)
    result = split_half(PARAFAC(3, n_init=2), X, mode=mode)
    halves = [np.take(X, range(start, X.shape[mode], 2), mode) for start in (0, 1)]
    fits = [PARAFAC(3, n_init=2).fit(half) for half in halves]
    others = [m for m in range(3) if m != mode]
    assert result.score == pytest.approx(factor_match_score(*fits, modes=others))
    first, second = result.factors
    np.testing.assert_allclose(np.einsum("ir,jr,kr->ijk", *second), fits[1].reconstruct())
    for m in others:
        a, b = (f / np.linalg.norm(f, axis=0) for f in (first[m], second[m]))
        np.testing.assert_allclose((a * b).sum(axis=0), result.congruences[m])


@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
def test_a_surplus_component_does_not_agree():
    X, _ = make_parafac((20, 15, 10), 2)
    assert split_half(PARAFAC(2), X).worst > 0.99
    assert split_half(PARAFAC(3), X).worst < 0.9
    assert split_half(Tucker3((2, 3, 2)), X).worst < 0.9


@pytest.mark.parametrize("estimator", [Tucker3((3, 3, 2)), Tucker2((3, 2))], ids=repr)
def test_tucker_halves_are_compared_by_subspace(estimator):
    X, _ = make_tucker((16, 10, 8), (3, 3, 2), noise=0.2)
    result = split_half(estimator, X)
    for mode in (1, 2):
        a, b = (model.factors_[mode] for model in result.models)
        cosines = np.linalg.svd(a.T @ b, compute_uv=False)
        np.testing.assert_allclose(result.congruences[mode], cosines)
        assert np.trace(a.T @ result.factors[1][mode]) == pytest.approx(cosines.sum())
    assert result.worst > 0.98


def test_labels_pipelines_and_containers():
    X, _ = make_fluorescence((12, 14, 9), 2, as_dataarray=True)
    pipeline = make_pipeline(MultiwayScaler(center="sample"), QUICK)
    result = pickle.loads(pickle.dumps(split_half(pipeline, X, mode="emission", n_jobs=2)))
    np.testing.assert_array_equal(result.labels[2], X.excitation)
    assert "mode 2 (excitation)" in repr(result)
    from_cells = split_half(pipeline, as_cells(X), mode="emission")
    np.testing.assert_allclose(from_cells.factors[1][1], result.factors[1][1], atol=1e-4)
    flat = PARAFAC(2, n_init=1, sample_shape=(14, 9))
    for mode in (0, 1):
        expected = split_half(QUICK, X, mode=mode).score
        assert split_half(flat, X.values.reshape(12, -1), mode=mode).score == pytest.approx(
            expected
        )


def test_groups_stay_together_and_empty_levels_stay_out(low_rank):
    low_rank[0] = np.nan
    result = split_half(QUICK, low_rank, groups=list("aaabbbcccddd"))
    assert [half.tolist() for half in result.halves] == [[1, 2, 6, 7, 8], [3, 4, 5, 9, 10, 11]]
    shuffled = split_half(QUICK, low_rank, shuffle=True).halves
    assert sorted(np.concatenate(shuffled)) == list(range(1, 12))
    assert shuffled[0].tolist() != list(range(1, 12, 2))


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (Tucker1(), {}, "Split another mode"),
        (Tucker3((7, 3, 3)), {}, "A half of X"),
        (PARAFAC(constraints={0: FixedColumns(np.ones((12, 1)))}), {}, "is free, 'nonnegative'"),
        (PARAFAC(constraints={2: TiedTo(1)}), {"mode": 1}, "TiedTo"),
        (QUICK, {"groups": [0, 1]}, "each of the 12"),
        (QUICK, {"groups": [0] * 12}, "more groups"),
        (QUICK, {"groups": [np.nan] * 12}, "missing values"),
        (QUICK, {"groups": [0, 1, 2] * 4, "n_splits": 3}, "needs 4 levels.*Lower n_splits"),
        (QUICK, {"n_splits": 0}, "n_splits must be"),
        (QUICK, {"n_splits": 10**9}, "at most 255"),
        (MultiwayScaler(), {}, "takes a PARAFAC"),
    ],
)
def test_bad_input(low_rank, estimator, options, message):
    with pytest.raises(ValueError, match=message):
        split_half(estimator, low_rank, **options)


def cosines(a, b):
    return (a / np.linalg.norm(a, axis=0)).T @ (b / np.linalg.norm(b, axis=0))


@pytest.fixture(scope="module")
def uneven():
    """Each quarter has another largest component, so the halves sort them differently."""
    rng = np.random.default_rng(0)
    X, (_, emission, excitation) = make_fluorescence((16, 20, 12), 3, as_dataarray=True)
    sizes = np.tile([[6, 1, 1], [1, 5, 1], [1, 1, 4], [1, 1, 1]], (4, 1))
    scores = rng.uniform(0.5, 1.5, (16, 3)) * sizes
    values = np.einsum("ir,jr,kr->ijk", scores, emission, excitation)
    return X.copy(data=values + rng.normal(0, 0.05 * values.std(), X.shape))


def test_three_splits_are_separate_fits_in_the_order_of_the_whole(uneven):
    model = PARAFAC(3, n_init=2)
    result = pickle.loads(pickle.dumps(split_half(model, uneven, n_splits=3)))
    whole, table, orders = clone(model).fit(uneven), result.to_frame(), set()
    np.testing.assert_allclose(result.reference.factors_[1], whole.factors_[1])
    for number, (split, quarters) in enumerate(
        zip(result.splits, [(0, 2), (0, 1), (0, 3)], strict=True), 1
    ):
        first = np.isin(np.arange(16) % 4, quarters)
        np.testing.assert_array_equal(split.halves, [np.flatnonzero(first), np.flatnonzero(~first)])
        fits = [clone(model).fit(uneven[half]).factors_ for half in (first, ~first)]
        a, b = (np.abs(cosines(whole.factors_[1], f[1])).argmax(axis=1) for f in fits)
        orders.add(tuple(a))
        for mode, name in ((1, "emission"), (2, "excitation")):
            expected = np.abs(cosines(fits[0][mode], fits[1][mode]))[a, b]
            np.testing.assert_allclose(table.loc[number, name], expected)
            for factors in split.factors:
                assert np.diag(cosines(factors[mode], whole.factors_[mode])).min() > 0.99
    assert len(orders) > 1
    assert list(table) == ["C1", "C2", "C3"]
    np.testing.assert_array_equal(result.congruences[2], table.xs("excitation", level="mode").min())
    assert result.score == min(split.score for split in result.splits)
    shown = [np.diag(cosines(*(f[mode] for f in result.factors))) for mode in (1, 2)]
    assert result.worst == table.min(axis=None) == pytest.approx(np.min(shown))
    assert repr(result).count("Halves of 8 and 8") == 3


@pytest.mark.parametrize("n_splits", [2, 3, 7])
@pytest.mark.parametrize("shuffle", [False, True])
def test_every_split_keeps_groups_together_and_crosses_the_others(uneven, n_splits, shuffle):
    groups = np.arange(16) // 2
    result = split_half(
        Tucker3((2, 3, 2)), uneven, n_splits=n_splits, groups=groups, shuffle=shuffle
    )
    sides = np.array([np.isin(np.arange(16), split.halves[0]) for split in result.splits]) * 2 - 1
    np.testing.assert_array_equal(sides[:, ::2], sides[:, 1::2])
    np.testing.assert_array_equal(sides @ sides.T, 16 * np.eye(n_splits))
    assert result.to_frame().notna().sum().tolist() == [2 * n_splits, 2 * n_splits, n_splits]


def test_several_splits_can_be_drawn(uneven):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    result = split_half(QUICK, uneven, n_splits=3)
    display = SplitHalfDisplay.from_result(result)
    pyplot.close("all")
    assert f"{result.congruences[1].min():.3f}" in display.ax_.get_title()


@pytest.mark.parametrize(
    "groups",
    [
        ["a", "b"] * 5 + ["a", pd.NA],
        ["a", "b"] * 5 + ["a", np.nan],
        pd.Series(["a", "b"] * 5 + ["a", None], dtype="string"),
        pd.array([0, 1] * 5 + [0, None], dtype="Int64"),
        pd.Categorical(["a", "b"] * 5 + ["a", None]),
        pd.to_datetime(["2020-01-01", "2020-01-02", None] * 4),
        np.array(["2020-01-01", "2020-01-02", "NaT"] * 4, dtype="M8[ns]"),
        np.ma.masked_equal([0, 1, -9] * 4, -9),
    ],
)
def test_any_missing_group_is_refused(low_rank, groups):
    with pytest.raises(ValueError, match="groups has missing values"):
        split_half(QUICK, low_rank, groups=groups)


def test_labelled_groups_go_by_label(uneven):
    X = uneven.assign_coords(sample=list("abcdefghijklmnop"))
    sites = pd.Series(["x"] * 6 + ["y"] * 10, X.get_index("sample"))
    shuffled = sites.sample(frac=1, random_state=0)
    for groups in (shuffled, shuffled.to_xarray(), sites.reset_index(drop=True), list(sites)):
        assert split_half(QUICK, X, groups=groups).halves[0].tolist() == list(range(6))
    with pytest.raises(ValueError, match="one to one: a"):
        split_half(QUICK, X, groups=sites.rename({"a": "z"}))


def test_warnings_come_back_from_other_processes(low_rank):
    with pytest.warns(ConvergenceWarning) as caught:
        split_half(PARAFAC(2, n_init=1, max_iter=1), low_rank, n_jobs=2)
    assert [warning.filename for warning in caught] == [__file__] * 2


@pytest.mark.parametrize("mode", [0, 2])
def test_slabs_of_different_lengths_are_not_padded_for_a_model_that_refuses_them(low_rank, mode):
    with pytest.raises(ValueError, match="differ in shape"):
        split_half(QUICK, [slab[i % 3 :] for i, slab in enumerate(low_rank)], mode=mode)
