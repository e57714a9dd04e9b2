import pickle

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, FixedColumns, TiedTo, Tucker1, Tucker2, Tucker3, as_cells
from skmultiway.datasets import make_fluorescence, make_parafac, make_tucker
from skmultiway.metrics import factor_match_score
from skmultiway.model_selection import split_half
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
        (MultiwayScaler(), {}, "takes a PARAFAC"),
    ],
)
def test_bad_input(low_rank, estimator, options, message):
    with pytest.raises(ValueError, match=message):
        split_half(estimator, low_rank, **options)
