"""Sufficient conditions for a PARAFAC model to be unique."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._linalg.products import khatri_rao
from skmultiway._utils import Array, check_modes, check_number, public
from skmultiway.decomposition._matching import known_levels
from skmultiway.exceptions import MultiwayError
from skmultiway.metrics._factors import read_factors

_MOST_SUBSETS = 10**6
_BATCH = 2048


@public("skmultiway.metrics")
@dataclass(frozen=True, repr=False)
class Identifiability:
    """The result of :func:`identifiability`.

    Attributes
    ----------
    n_components : int
        The number of components, ``R``.
    k_ranks : tuple of int
        For each of the ``N`` modes, the largest ``k`` such that any ``k`` columns are independent.
    kruskal : bool
        Whether the k-ranks add up to ``2 R + N - 1``, or there is a single component, not zero.
    modes : tuple of two int
        The modes that IC1 and IC2 refer to. IC3 refers to the others, taken together.
    ic1, ic2 : bool
        Whether the columns of that mode's factor are independent.
    ic3 : bool
        Whether no two components are proportional in all the other modes.
    margins : tuple of three float
        How far IC1, IC2 and IC3 are from failing: the smallest singular value of the unit columns,
        or of any two for IC3. It is 1 for orthogonal columns and 0 for dependent ones.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.metrics import identifiability
    >>> identifiability([np.eye(2), np.eye(2), np.ones((3, 2))])
    Kruskal's condition fails: the k-ranks (2, 2, 1) add up to 5, and 6 would do
    IC1 holds for mode 0 (margin 1.0000)
    IC2 holds for mode 1 (margin 1.0000)
    IC3 fails for the rest (margin 0.0000)
    """

    n_components: int
    k_ranks: tuple[int, ...]
    kruskal: bool
    modes: tuple[int, int]
    ic1: bool
    ic2: bool
    ic3: bool
    margins: tuple[float, float, float]

    @property
    def guaranteed(self) -> bool:
        """Whether Kruskal's condition holds, or IC1 to IC3 do; either makes the model unique."""
        return self.kruskal or (self.ic1 and self.ic2 and self.ic3)

    def __repr__(self) -> str:
        verdict = {True: "holds", False: "fails"}
        needed = _needed(self.n_components, len(self.k_ranks))
        lines = [
            f"Kruskal's condition {verdict[self.kruskal]}: the k-ranks {self.k_ranks} add up to "
            f"{sum(self.k_ranks)}, and {needed} would do"
        ]
        places = [f"mode {self.modes[0]}", f"mode {self.modes[1]}", "the rest"]
        for i, holds in enumerate((self.ic1, self.ic2, self.ic3)):
            lines.append(
                f"IC{i + 1} {verdict[holds]} for {places[i]} (margin {self.margins[i]:.4f})"
            )
        return "\n".join(lines)


@public("skmultiway.metrics")
def identifiability(model: Any, *, modes: Any = None, tol: float = 1e-6) -> Identifiability:
    """Check Kruskal's condition, and Leurgans, Ross and Abel's IC1 to IC3.

    Either guarantees that no other components give the same array, but for order, sign and scale.
    They are sufficient, not necessary: a model that fails them may be unique all the same, for
    instance through its constraints. Noise makes dependent loadings look independent, so read
    the margins too, or raise ``tol`` to the relative error of the loadings.

    Parameters
    ----------
    model : fitted PARAFAC or DTLDInitializer, list of arrays, or (weights, factors)
        The model, of any order, or a ``Pipeline`` or search that contains one. Levels that are
        NaN are left out.
    modes : pair of int or str, optional
        The modes for IC1 and IC2. By default, the first pair for which most conditions hold.
    tol : float, default=1e-6
        Unit columns count as dependent if their smallest singular value is not above this.

    Returns
    -------
    Identifiability

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.metrics import identifiability
    >>> X, _ = make_parafac((20, 15, 2), 3)
    >>> result = identifiability(PARAFAC(3).fit(X))
    >>> result.k_ranks, result.kruskal, result.ic3
    ((3, 3, 2), True, True)
    """
    tol = check_number(tol, "tol", 1e-14, 0.99)
    factors, labels = read_factors(model, "model")
    factors = [_compact(known_levels(factor)[0]) for factor in factors]
    n_modes, n_components = len(factors), factors[0].shape[1]
    if n_modes < 2:
        raise MultiwayError("model has one factor. Pass the factors of all its modes.")
    pairs: list[Any] = list(itertools.combinations(range(n_modes), 2))
    if modes is not None:
        pairs = [check_modes(modes, "modes", n_modes, labels.mode_names)]
        if len(pairs[0]) != 2:
            raise MultiwayError(f"modes must be the two modes for IC1 and IC2; got {modes!r}.")
    margins = {pair: _margins(factors, pair) for pair in pairs}
    pair = max(pairs, key=lambda pair: sum(margin > tol for margin in margins[pair]))
    ic1, ic2, ic3 = (margin > tol for margin in margins[pair])
    k_ranks = tuple(_k_rank(factor, tol) for factor in factors)
    kruskal = min(k_ranks) > 0 and sum(k_ranks) >= _needed(n_components, n_modes)
    return Identifiability(n_components, k_ranks, kruskal, pair, ic1, ic2, ic3, margins[pair])


def _needed(n_components: int, n_modes: int) -> int:
    """Return Kruskal's bound, in Sidiropoulos and Bro's form for any order."""
    return n_modes if n_components == 1 else 2 * n_components + n_modes - 1


def _compact(columns: Array) -> Array:
    """Return columns with the same lengths and angles, in no more rows than there are columns."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _margins(factors: list[Array], pair: tuple[int, int]) -> tuple[float, float, float]:
    n_components = factors[0].shape[1]
    rest = np.ones((1, n_components))
    for mode in set(range(len(factors))) - set(pair):
        rest = _compact(khatri_rao([rest.T, factors[mode].T]).T)
    first, second = (_least_margin(factors[mode], n_components) for mode in pair)
    return first, second, _least_margin(rest, min(2, n_components))


def _least_margin(columns: Array, k: int, enough: float = 0.0) -> float:
    """Return the smallest singular value of any ``k`` columns; stop at one as low as ``enough``."""
    if k > len(columns):
        return 0.0
    subsets, least = itertools.combinations(range(columns.shape[1]), k), math.inf
    while least > enough and (batch := list(itertools.islice(subsets, _BATCH))):
        least = min(least, np.linalg.svd(columns.T[batch], compute_uv=False)[:, -1].min())
    return float(least)


def _k_rank(columns: Array, tol: float) -> int:
    n_components = columns.shape[1]
    if _least_margin(columns, n_components) > tol:
        return n_components
    # A zero column, or two proportional ones, would otherwise be found last.
    for k in (1, 2):
        if _least_margin(columns, k, tol) <= tol:
            return k - 1
    for k in range(int(np.linalg.matrix_rank(columns, tol)), 2, -1):
        if math.comb(n_components, k) > _MOST_SUBSETS:
            raise MultiwayError(
                f"The k-rank of {n_components} columns of rank {k} would need "
                f"{math.comb(n_components, k):,} subsets to be tried. Use fewer components."
            )
        if _least_margin(columns, k, tol) > tol:
            return k
    return 2
