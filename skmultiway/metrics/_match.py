"""Which component of one model is which of another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._data import Labels
from skmultiway._utils import Array, check_modes, public
from skmultiway.decomposition._matching import match_factors
from skmultiway.exceptions import MultiwayError
from skmultiway.metrics._factors import read_factors


@public("skmultiway.metrics")
@dataclass(frozen=True, eq=False, repr=False)
class ComponentMatch:
    """The pairs of components that :func:`match_components` found in models ``a`` and ``b``.

    In each mode, ``b.factors_[mode][:, order] * signs[mode]`` lines up with
    ``a.factors_[mode][:, matched]``.

    Attributes
    ----------
    matched : ndarray of shape (n_pairs,)
        The components of ``a`` that have a partner, ascending: all, unless ``b`` has fewer.
    order : ndarray of shape (n_pairs,)
        Their partners in ``b``.
    signs : ndarray of shape (n_modes, n_pairs)
        1 or -1. Each column multiplies to 1, so the signs leave the model of ``b`` as it is. Where
        that rules out agreement in all modes, a mode that was not compared gives way, or else
        the one that agrees least.
    congruences : dict of int to ndarray of shape (n_pairs,)
        For each mode that was compared, the absolute cosine between the partners.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.metrics import match_components
    >>> a = [np.eye(2)] * 3
    >>> match_components(a, [factor[:, ::-1] for factor in a])
    ComponentMatch(matched=[0, 1], order=[1, 0], score=1.0000)
    """

    matched: Array
    order: Array
    signs: Array
    congruences: dict[int, Array]

    @property
    def score(self) -> float:
        """The factor match score, the mean over the pairs of the product of their congruences."""
        return float(np.prod(list(self.congruences.values()), axis=0).mean())

    def align(self, b: Any) -> list[Array]:
        """Return the matched columns of the factors of ``b``, in the order and signs of ``a``."""
        factors = read_factors(b, "b")[0]
        if len(factors) != len(self.signs) or factors[0].shape[1] <= self.order.max():
            raise MultiwayError(
                "b has other modes or components than were matched. Pass that model."
            )
        return [f[:, self.order] * signs for f, signs in zip(factors, self.signs, strict=True)]

    def __repr__(self) -> str:
        return (
            f"ComponentMatch(matched={self.matched.tolist()}, order={self.order.tolist()}, "
            f"score={self.score:.4f})"
        )


@public("skmultiway.metrics")
def match_components(a: Any, b: Any, *, modes: Any = None) -> ComponentMatch:
    """Pair the components of two PARAFAC models so that the factor match score is highest.

    Parameters
    ----------
    a, b : fitted PARAFAC or DTLDInitializer, list of arrays, or (weights, factors)
        A list has one ``(levels, components)`` factor per mode. If the numbers of components
        differ, each component of the smaller model gets a partner. Levels that are NaN in either
        model are left out. A ``Pipeline`` or search stands for the model that it contains.
    modes : int, str or sequence, optional
        The modes to compare; by default all. The others may differ in length, as mode 0 does for
        models of different samples.

    Returns
    -------
    ComponentMatch
        The order and the signs that line ``b`` up with ``a``.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.metrics import match_components
    >>> X, truth = make_parafac()
    >>> model = PARAFAC(3).fit(X[:10])
    >>> match = match_components(truth, model, modes=(1, 2))
    >>> bool(abs(match.align(model)[1] - truth[1]).max() < 0.05)
    True
    """
    (ours, labels), (theirs, other_labels) = read_factors(a, "a"), read_factors(b, "b")
    compared = _check_comparable(ours, theirs, modes, labels.mode_names or other_labels.mode_names)
    _check_same_levels(labels, other_labels, compared)
    return ComponentMatch(*match_factors(ours, theirs, compared))


@public("skmultiway.metrics")
def factor_match_score(a: Any, b: Any, *, modes: Any = None) -> float:
    """Return how well two PARAFAC models agree, whatever the order, sign and scale of components.

    Two components agree by the product, over the modes, of the absolute cosines between their
    loadings. The score is the mean of that over the best pairing.

    Parameters
    ----------
    a, b : fitted PARAFAC or DTLDInitializer, list of arrays, or (weights, factors)
        A list has one ``(levels, components)`` factor per mode. If the numbers of components
        differ, the score says how well the larger model holds those of the smaller. Levels that
        are NaN in either model are left out, and a component of zeros agrees with nothing. A
        ``Pipeline`` or search stands for the model that it contains.
    modes : int, str or sequence, optional
        The modes to compare; by default all.

    Returns
    -------
    float
        From 0 to 1, for the same components.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.metrics import factor_match_score
    >>> X, truth = make_parafac()
    >>> factor_match_score(PARAFAC(3).fit(X), truth) > 0.99
    True
    """
    return match_components(a, b, modes=modes).score


def _check_comparable(
    ours: list[Array], theirs: list[Array], modes: Any, names: tuple[str, ...] | None
) -> tuple[int, ...]:
    shapes = [tuple(len(factor) for factor in factors) for factors in (ours, theirs)]
    both = f"a is a model of shape {shapes[0]} and b of shape {shapes[1]}"
    if len(ours) != len(theirs):
        raise MultiwayError(f"{both}. They must have the same modes.")
    chosen = range(len(ours)) if modes is None else modes
    compared = check_modes(chosen, "modes", len(ours), names)
    if not compared:
        raise MultiwayError("modes is empty. List the modes to compare, or pass None for all.")
    for mode in compared:
        if shapes[0][mode] != shapes[1][mode]:
            raise MultiwayError(
                f"{both}, so mode {mode} cannot be compared. List the other modes in `modes`."
            )
    return compared


def _check_same_levels(a: Labels, b: Labels, compared: tuple[int, ...]) -> None:
    levels = tuple(own if mode in compared else None for mode, own in enumerate(a.levels or ()))
    try:
        Labels(a.mode_names, levels).check_same(b, first_mode=0)
    except MultiwayError:
        raise MultiwayError(
            f"a and b were fitted to other modes or coordinates in the modes {compared}. List "
            "those that they share in `modes`, or pass their factors_ to compare by position."
        ) from None
