"""Agreement between the models of two independent halves of an array."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skmultiway._data import Labels, Multiway, as_cells, check_multiway
from skmultiway._utils import Array, check_flag, check_mode, make_generator, public, run_tasks
from skmultiway.model_selection._steps import last_model, sample_shape_of, takes_cells


@public("skmultiway.model_selection")
@dataclass(frozen=True, eq=False, repr=False)
class SplitHalf:
    """The result of :func:`split_half`.

    Attributes
    ----------
    congruences : dict of int to ndarray of shape (n_components,)
        For each mode that was compared. For PARAFAC, the absolute cosine between the halves'
        loadings of each component. For a Tucker model, the cosines of the principal angles between
        the halves' subspaces, the largest first.
    score : float
        From 0 to 1. For PARAFAC, the factor match score over those modes; for a Tucker model, the
        product of each mode's mean cosine.
    factors : tuple of two lists of ndarray of shape (levels, n_components)
        Each half's factors, the second lined up with the first: reordered and signed, or for an
        unconstrained Tucker model rotated. In ``mode`` each has its own levels. An unreduced mode
        has ``None``.
    halves : tuple of two ndarray
        The levels of ``mode`` in each half.
    models : tuple of two estimators
        The fits, as they came.
    mode : int
        The mode that was split.
    mode_names, labels : tuple or None
        The names of the modes and the labels of all their levels, if ``X`` had them.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import split_half
    >>> result = split_half(PARAFAC(3), make_parafac((20, 15, 10), 3)[0])
    >>> first, second = result.factors
    >>> list(result.congruences), first[0].shape, second[1].shape
    ([1, 2], (10, 3), (15, 3))
    """

    congruences: dict[int, Array]
    score: float
    factors: tuple[list[Any], list[Any]]
    halves: tuple[Array, Array]
    models: tuple[Any, Any]
    mode: int
    mode_names: tuple[str, ...] | None
    labels: tuple[Array | None, ...] | None

    @property
    def worst(self) -> float:
        """The lowest of all the congruences. Above 0.95 is commonly taken as agreement."""
        return float(min(cosines.min() for cosines in self.congruences.values()))

    def __repr__(self) -> str:
        name = Labels(self.mode_names).name_mode
        lines = [
            f"Halves of {len(self.halves[0])} and {len(self.halves[1])} levels of "
            f"{name(self.mode)}: score {self.score:.4f}, worst congruence {self.worst:.4f}"
        ]
        width = max(len(name(mode)) for mode in self.congruences)
        for mode, cosines in self.congruences.items():
            lines.append(f"  {name(mode):{width}}" + "".join(f"  {c:.4f}" for c in cosines))
        return "\n".join(lines)


@public("skmultiway.model_selection")
def split_half(
    estimator: Any,
    X: Any,
    *,
    mode: int | str = 0,
    groups: Any = None,
    shuffle: bool = False,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> SplitHalf:
    """Fit two halves of an array apart, and measure how well they agree in the other modes.

    Components that are real show in both halves, while surplus ones follow each half's own noise.
    Too few components can agree as well, so look for the largest size that does. PARAFAC components
    are matched one to one; those of a Tucker model can be rotated, so its subspaces are compared.

    Parameters
    ----------
    estimator : PARAFAC, DTLDInitializer, Tucker model, or Pipeline that ends in one
        It is cloned for each half, so each is also preprocessed on its own. Loadings that a
        constraint fixes agree by construction.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array.
    mode : int or str, default=0
        The mode to split. Its levels go to the two halves in turn; empty ones go to neither.
    groups : array-like of shape (levels,), optional
        Levels with the same value, such as replicates, stay in one half. Two values give the
        halves outright.
    shuffle : bool, default=False
        Whether to deal the levels, or the groups, out in random order.
    random_state : int, Generator, RandomState or None, default=0
        The seed of ``shuffle``.
    n_jobs : int, optional
        The number of joblib workers; two fit the halves at once.
    verbose : bool, default=False
        Whether to show a progress bar over the two fits.

    Returns
    -------
    SplitHalf

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.model_selection import split_half
    >>> X, _ = make_fluorescence(n_components=3)
    >>> split_half(PARAFAC(3), X).worst > 0.99
    True
    """
    model = last_model(estimator, "split_half")
    data = check_multiway(X, sample_shape_of(estimator))
    mode = check_mode(mode, "mode", data.ndim, data.labels.mode_names)
    if reason := model.why_not_split(mode, data.ndim, data.labels.mode_names):
        raise ValueError(f"split_half cannot halve {data.labels.name_mode(mode)}, since {reason}")
    rng = make_generator(random_state) if check_flag(shuffle, "shuffle") else None
    halves = _halve(data.observed().level_counts[mode] > 0, groups, rng)
    tasks = [(estimator, _take(estimator, data, mode, half)) for half in halves]
    one, other = run_tasks(_fit, tasks, n_jobs=n_jobs, verbose=verbose)
    first, second = _own_factors(one, halves[0], mode), _own_factors(other, halves[1], mode)
    modes = [m for m, factor in enumerate(first) if m != mode and factor is not None]
    congruences, score, second = last_model(one).congruence(first, second, modes)
    return SplitHalf(congruences, score, (first, second), halves, (one, other), mode, *data.labels)


def _halve(observed: Array, groups: Any, rng: np.random.Generator | None) -> tuple[Array, Array]:
    groups = np.arange(len(observed)) if groups is None else np.asarray(groups)
    if groups.shape != observed.shape:
        raise ValueError(
            f"groups must have one value for each of the {len(observed)} levels; got the shape "
            f"{groups.shape}."
        )
    if any(value is None or value != value for value in groups.tolist()):
        raise ValueError("groups has missing values. Give each level a group.")
    members: dict[Any, list[int]] = {}
    for level, group in zip(np.flatnonzero(observed), groups[observed].tolist(), strict=True):
        members.setdefault(group, []).append(int(level))
    if len(members) < 2:
        raise ValueError(
            f"Two halves need two levels, or groups, with observed cells; got {len(members)}. "
            "Split another mode, or use more groups."
        )
    packs = list(members.values())
    halves: tuple[list[int], list[int]] = ([], [])
    for index in range(len(packs)) if rng is None else rng.permutation(len(packs)):
        min(halves, key=len).extend(packs[index])
    return np.sort(halves[0]), np.sort(halves[1])


def _take(estimator: Any, data: Multiway, mode: int, levels: Array) -> Any:
    """Return some levels of ``mode``, in a form that the estimator reads as it would all of X."""
    X = data.source
    if data.cells is None and mode == 0:
        return _safe_indexing(X, levels)
    if data.cells is None and sample_shape_of(estimator) is None:
        return (X if hasattr(X, "dims") else data.values)[(slice(None),) * mode + (levels,)]
    if not takes_cells(estimator):
        raise ValueError(
            "A pipeline with steps from outside skmultiway can only have its samples split, in an "
            "array. Pass an array and mode=0."
        )
    cells = as_cells(X, sample_shape=sample_shape_of(estimator))
    return cells[np.isin(cells.levels(mode), levels)]


def _fit(estimator: Any, X: Any) -> Any:
    try:
        return clone(estimator).fit(X)
    except ValueError as error:
        raise ValueError(f"A half of X could not be fitted: {error}") from error


def _own_factors(fit: Any, half: Array, mode: int) -> list[Any]:
    factors = last_model(fit).factors()
    if factors[mode] is not None and len(factors[mode]) > len(half):  # fitted to Cells
        factors[mode] = factors[mode][half]
    return factors
