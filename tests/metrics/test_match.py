import itertools
import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, Tucker3
from skmultiway.datasets import make_fluorescence
from skmultiway.metrics import factor_match_score, match_components


def random_factors(rank, seed=0, shape=(7, 6, 5)):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal((n, rank)) for n in shape]


def by_trying_every_order(a, b):
    def agreement(r, s):
        return np.prod(
            [
                abs(f[:, r] @ g[:, s]) / np.linalg.norm(f[:, r]) / np.linalg.norm(g[:, s])
                for f, g in zip(a, b, strict=True)
            ]
        )

    orders = itertools.permutations(range(b[0].shape[1]), a[0].shape[1])
    return max(np.mean([agreement(r, s) for r, s in enumerate(order)]) for order in orders)


@pytest.mark.parametrize("ranks", [(1, 1), (4, 4), (2, 5)])
def test_score_is_that_of_the_best_pairing(ranks):
    a, b = random_factors(ranks[0]), random_factors(ranks[1], seed=1)
    assert factor_match_score(a, b) == pytest.approx(by_trying_every_order(a, b))
    assert factor_match_score(b, a) == pytest.approx(by_trying_every_order(a, b))


@pytest.mark.parametrize("scales", [(-1, -1, 1), (-1, 1, 1), (1e200, -1e-200, 3)])
def test_order_sign_and_scale_do_not_count(scales):
    a = random_factors(3)
    b = [factor[:, [2, 0, 1]] * scale for factor, scale in zip(a, scales, strict=True)]
    assert factor_match_score(a, b) == pytest.approx(1)
    assert factor_match_score(a, b) <= 1


def test_align_undoes_order_and_signs():
    a = random_factors(3)
    signs = np.array([[1, -1, -1], [-1, -1, 1], [-1, 1, -1]])
    b = [(factor * sign)[:, [2, 0, 1]] for factor, sign in zip(a, signs, strict=True)]
    match = pickle.loads(pickle.dumps(match_components(a, b)))
    assert match.order.tolist() == [1, 2, 0]
    for aligned, factor in zip(match.align(b), a, strict=True):
        np.testing.assert_array_equal(aligned, factor)


@pytest.mark.parametrize("modes", [None, (1, 2)])
def test_align_leaves_the_model_as_it_is(modes):
    a, b = random_factors(4), random_factors(4, seed=1)
    aligned = match_components(a, b, modes=modes).align(b)
    np.testing.assert_allclose(*(np.einsum("ir,jr,kr->ijk", *f) for f in (aligned, b)))
    for mode in modes or ():
        assert ((aligned[mode] * a[mode]).sum(axis=0) > 0).all()


def test_larger_model_first_names_its_matched_components():
    a = random_factors(4)
    match = match_components(a, [factor[:, [3, 1]] for factor in a])
    assert (match.matched.tolist(), match.order.tolist()) == ([1, 3], [1, 0])


def test_nan_levels_are_left_out_of_both():
    a, b = random_factors(2), random_factors(2, seed=1)
    expected = by_trying_every_order([a[0][2:], *a[1:]], [b[0][2:], *b[1:]])
    a[0][0] = b[0][1] = np.nan
    assert factor_match_score(a, b) == pytest.approx(expected)


def test_a_zero_component_agrees_with_nothing():
    a = random_factors(2)
    assert factor_match_score(a, ([1.0, 0.0], a)) == pytest.approx(0.5)


def test_agrees_with_tensorly():
    from tensorly.cp_tensor import CPTensor
    from tensorly.metrics import congruence_coefficient

    a, b = random_factors(3), random_factors(3, seed=1)
    expected = congruence_coefficient(a, b)[0]
    assert factor_match_score((None, a), CPTensor((np.arange(1.0, 4), b))) == pytest.approx(
        expected
    )


def test_congruences_are_keyed_by_mode():
    a, b = random_factors(1), random_factors(1, seed=1)
    congruences = match_components(a, b, modes=(2, 1)).congruences
    assert congruences == {
        m: pytest.approx([by_trying_every_order([a[m]], [b[m]])]) for m in (1, 2)
    }


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline], ids=["bare", "pipeline"])
def test_labelled_models_are_compared_by_name_and_coordinates(wrap):
    X, _ = make_fluorescence((12, 15, 10), 2, as_dataarray=True)
    a, b = wrap(PARAFAC(2)).fit(X[:6]), wrap(PARAFAC(2)).fit(X[6:])
    assert factor_match_score(a, b, modes=["emission", "excitation"]) > 0.99
    with pytest.raises(ValueError, match="other modes or coordinates"):
        factor_match_score(a, b)


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (random_factors(2, shape=(7, 6)), "same modes"),
        (random_factors(2, shape=(8, 6, 5)), "mode 0 cannot be compared"),
        ([np.ones((7, 2)), np.ones((6, 3)), np.ones((5, 2))], "same number of components"),
        ((np.ones(3), random_factors(2)), "weights"),
        ([f * np.inf for f in random_factors(2)], "infinity"),
        ([f * np.nan for f in random_factors(2)], "no level"),
        (np.ones((3, 7, 2)), "one array"),
        ([], "one factor"),
        (None, "fitted PARAFAC"),
        (make_pipeline(PARAFAC()), "not fitted"),
    ],
)
def test_bad_input(b, message):
    with pytest.raises(ValueError, match=message):
        factor_match_score(random_factors(2), b)


def test_tucker_and_unfitted_models_are_refused(low_rank):
    with pytest.raises(ValueError, match="rotated"):
        factor_match_score(Tucker3().fit(low_rank), random_factors(2))
    with pytest.raises(NotFittedError):
        factor_match_score(PARAFAC(), random_factors(2))


def test_metrics_find_the_model_in_a_pipeline(low_rank):
    from sklearn.linear_model import Ridge

    from skmultiway.metrics import core_consistency
    from skmultiway.preprocessing import MultiwayScaler

    pipeline = make_pipeline(MultiwayScaler(), PARAFAC(2), Ridge()).fit(low_rank, np.arange(12))
    centred = low_rank - low_rank.mean(axis=0)
    bare = PARAFAC(2).fit(centred)
    assert factor_match_score(pipeline, bare) == pytest.approx(1)
    assert core_consistency(pipeline, low_rank) == pytest.approx(core_consistency(bare, centred))
