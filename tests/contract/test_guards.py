"""The shared guards, on arrays and containers that the rows of the contract do not have."""

import dask.array as da
import numpy as np
import pytest
import sklearn
import sparse
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, PARAFAC2, FixedColumns, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway._utils import collect_findings
from skmultiway.datasets import make_parafac
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection import compare_ranks
from skmultiway.preprocessing import MultiwayScaler


def fit(estimator, X):
    with collect_findings() as findings:
        return estimator.fit(X), findings


@pytest.mark.parametrize("pair", [(0, 1), (0, 3), (1, 2), (2, 3)])
@pytest.mark.parametrize("container", [np.asarray, lambda X: da.from_array(X, (3, -1, -1, -1))])
def test_any_two_modes_can_fall_apart(pair, container):
    X = make_parafac((8, 8, 8, 8), 1)[0]
    planes, odd = np.moveaxis(X, pair, (0, 1)), np.arange(8) % 3 == 1
    planes[odd[:, None] != odd] = np.nan
    estimator = PARAFAC(1, n_init=1, tol=1e-3)
    # Since any scale fits, the one found may also put the component in the missing cells.
    (finding,) = (f for f in fit(estimator, container(X))[1] if f.kind != "hidden")
    assert (finding.kind, finding.mode, finding.levels) == ("not_determined", pair[0], (1, 4, 7))
    planes[0, 1] = 0.1  # one level in common fixes the scale
    assert "not_determined" not in [f.kind for f in fit(estimator, container(X))[1]]


def test_known_loadings_link_groups_that_share_no_level():
    X, truth = make_parafac((10, 8, 6), 2)
    X[:5, :4] = X[5:, 4:] = np.nan
    assert not fit(PARAFAC(2, constraints={1: FixedColumns(truth[1])}), X)[1]


@pytest.mark.parametrize("estimator", [PARAFAC(3, constraints="nonnegative"), Tucker3(3)], ids=repr)
@pytest.mark.parametrize("storage", ["memory", "fortran", "dask", "disk"])
def test_thin_levels_count_nowhere_wherever_the_array_is(estimator, storage, tmp_path, monkeypatch):
    X = make_parafac((9, 12, 7), 3, nonnegative=True)[0]
    expected = sklearn.clone(estimator).fit(np.delete(np.delete(X, 7, 0), 2, 1))
    X[7], X[:, 2] = np.nan, np.nan
    # The level has three cells, until the sample is left out.
    X[7, 2, 0], X[7, 5, 1], X[0, 2, 3], X[1, 2, 4] = -50, 60, 70, 80
    np.save(tmp_path / "X.npy", X)
    if storage != "memory":
        monkeypatch.setattr("skmultiway._data._observed._SMALL_CELLS", 0)
    stored = {"fortran": X.copy("F"), "dask": da.from_array(X, (4, -1, -1))}.get(storage, X)
    stored = np.load(tmp_path / "X.npy", mmap_mode="r") if storage == "disk" else stored
    model, findings = fit(sklearn.clone(estimator).set_params(n_init=2), stored)
    assert [(f.kind, f.mode, f.levels) for f in findings] == [
        ("unfitted_levels", 0, (7,)),
        ("unfitted_levels", 1, (2,)),
    ]
    assert model.sse_ == pytest.approx(expected.sse_, rel=1e-4)
    assert model.explained_variance_ == pytest.approx(expected.explained_variance_, abs=1e-6)


def test_the_notes_of_a_comparison_come_from_the_kinds_of_findings(low_rank):
    low_rank[4, 3, 5] = 10 * low_rank.max()
    low_rank[:, 7] = np.nan
    note = compare_ranks(PARAFAC(n_init=2), low_rank, [3]).table["note"][0]
    assert note.startswith("empty or sparse levels have NaN loadings; a component fits one cell")


@pytest.mark.parametrize("estimator", [PARAFAC(), Tucker1(mode=1), Tucker2(), PARAFAC2()], ids=repr)
def test_a_weight_in_score_counts_a_sample_so_many_times(estimator, low_rank):
    model, counts = sklearn.clone(estimator).fit(low_rank), np.arange(12) % 3
    repeated = model.score(np.repeat(low_rank, counts, axis=0))
    assert model.score(low_rank, sample_weight=counts) == pytest.approx(repeated, abs=1e-9)
    with pytest.raises(MultiwayError, match="whole samples"):
        model.score(as_cells(low_rank), sample_weight=counts)


def test_a_requested_weight_is_routed_through_a_pipeline(low_rank):
    weights, split = np.arange(12.0), [(np.arange(8), np.arange(8, 12))]
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(MultiwayScaler(), Tucker3().set_score_request(sample_weight=True))
        (found,) = cross_val_score(model, low_rank, cv=split, params={"sample_weight": weights})
    new = low_rank[8:] - low_rank[:8].mean(axis=0)
    assert found == pytest.approx(model.fit(low_rank[:8])[-1].score(new, None, weights[8:]))


def test_sparse_chunks_keep_their_fill_value_and_a_sparse_array_gets_a_remedy(low_rank):
    low_rank[low_rank < 0.02] = np.nan
    whole, expected = sparse.COO.from_numpy(low_rank, fill_value=np.nan), Tucker3().fit(low_rank)
    for X in (da.from_array(whole, (5, -1, -1)), list(whole), whole.todense()):
        assert_allclose(Tucker3().fit(X).sse_, expected.sse_, rtol=1e-6)
    with pytest.raises(MultiwayError, match=r"todense\(\)"):
        Tucker3().fit(whole)


def test_the_remedy_for_rows_from_matlab_gives_the_array_back(low_rank):
    X, J, K = low_rank.reshape(12, -1, order="F"), 10, 8
    with pytest.raises(MultiwayError, match=r"X.reshape\(len\(X\), J, K, order='F'\)"):
        Tucker3((2, 2, 2)).fit(X)
    assert_allclose(X.reshape(len(X), J, K, order="F"), low_rank)


def test_a_spike_is_named_after_centring_five_samples():
    X = make_parafac((5, 40, 30), 1, nonnegative=True)[0]
    X[1, 20, 10] = 100 * X.max()
    assert [f.cells for f in fit(PARAFAC(2), X - X.mean(axis=0))[1]] == [((1, 20, 10),)]


def test_faint_components_on_a_large_offset_are_not_surplus_in_float32():
    signal = make_parafac((12, 10, 8), 2, noise=0.05)[0]
    X = (1000 + 0.01 * signal / signal.std()).astype(np.float32)
    assert not fit(Tucker3(3), X)[1]
