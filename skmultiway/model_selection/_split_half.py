"""Agreement between the models of two independent halves of an array."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skmultiway._data import Labels, Multiway, as_cells, check_multiway
from skmultiway._data._per_level import read_groups
from skmultiway._data._slabs import check_slabs
from skmultiway._utils import (
    Array,
    Finding,
    check_flag,
    check_integer,
    check_mode,
    collect_findings,
    import_extra,
    make_generator,
    name_component,
    public,
    run_tasks,
    warn_of,
)
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection._groups import deal_halves
from skmultiway.model_selection._steps import is_chunked, last_model, sample_shape_of, takes_cells

_MOST_SPLITS = 255


@public("skmultiway.model_selection")
@dataclass(frozen=True, eq=False, repr=False)
class SplitHalf:
    """The result of :func:`split_half`.

    With several splits, ``congruences`` holds each component's lowest and ``score`` the lowest of
    the scores. ``factors``, ``halves`` and ``models`` are those of the split that agrees least.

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
    mode_names, labels, units : tuple or None
        The names of the modes, the labels of all their levels and their units, if ``X`` had them.
    splits : tuple of SplitHalf
        With several splits, the result of each; otherwise empty.
    reference : estimator or None
        With several splits, the fit to all of ``X``. Every split has its order of components.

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
    splits: tuple["SplitHalf", ...] = ()
    reference: Any = None
    units: tuple[str | None, ...] | None = None

    @property
    def worst(self) -> float:
        """The lowest of all the congruences. Above 0.95 is commonly taken as agreement."""
        return float(min(cosines.min() for cosines in self.congruences.values()))

    def to_frame(self) -> Any:
        """Return the congruences as a ``DataFrame``: split and mode by components C1, C2, ...

        For a Tucker model the columns are the principal angles, and NaN where a mode has fewer.
        """
        pandas = import_extra("pandas", "to_frame")
        rows = {
            (number, self.mode_names[mode] if self.mode_names else mode): pandas.Series(cosines)
            for number, split in enumerate(self.splits or [self], 1)
            for mode, cosines in split.congruences.items()
        }
        table = pandas.DataFrame(rows).T.rename(columns=name_component)
        return table.rename_axis(index=["split", "mode"], columns="component")

    def __repr__(self) -> str:
        if self.splits:
            verdict = f"All {len(self.splits)} splits: worst congruence {self.worst:.4f}"
            return "\n".join([*map(repr, self.splits), verdict])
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
    n_splits: int = 1,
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
    n_splits : int, default=1
        The number of pairs of halves, at most 255. With 3, the levels are dealt in turn into the
        quarters A to D, and AC is compared with BD, AB with CD, and AD with BC (Murphy et al.,
        2013). Up to 7 splits are made of eighths, and so on. With several, all of ``X`` is fitted
        too, and that fit numbers the components.
    mode : int or str, default=0
        The mode to split. Its levels go to the two halves in turn; empty ones go to neither.
    groups : array-like of shape (levels,), optional
        Levels with the same value, such as replicates, stay in one half. Two values give the
        halves outright. A Series or DataArray with the labels of the levels is matched by them.
    shuffle : bool, default=False
        Whether to deal the levels, or the groups, out in random order.
    random_state : int, Generator, RandomState or None, default=0
        The seed of ``shuffle``.
    n_jobs : int, optional
        The number of joblib workers, which share out the fits.
    verbose : bool, default=False
        Whether to show a progress bar over the fits.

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
    >>> split_half(PARAFAC(3), X, n_splits=3).to_frame().shape
    (6, 3)
    """
    model = last_model(estimator, "split_half")
    if (n_splits := check_integer(n_splits, "n_splits")) > _MOST_SPLITS:
        raise MultiwayError(f"n_splits must be at most {_MOST_SPLITS}; got {n_splits}. 3 is usual.")
    # Slabs of different lengths can be dealt out whole, and the model judges them.
    data, rows = check_slabs(X, sample_shape_of(estimator))
    if rows is not None and mode not in (0, *(data.labels.mode_names or ())[:1]):
        data = check_multiway(X, sample_shape_of(estimator))
    data = replace(data, source=X)
    labels = data.labels
    mode = check_mode(mode, "mode", data.ndim, labels.mode_names)
    if reason := model.why_not_split(mode, data.ndim, labels.mode_names):
        raise MultiwayError(f"split_half cannot halve {labels.name_mode(mode)}, since {reason}")
    rng = make_generator(random_state) if check_flag(shuffle, "shuffle") else None
    groups = read_groups(groups, labels, data.shape, mode)
    pairs = deal_halves(data.observed().level_counts[mode] > 0, groups, n_splits, rng)
    parts = [None] * (n_splits > 1) + [half for pair in pairs for half in pair]
    tasks = [(estimator, data, mode, part) for part in parts]
    done = run_tasks(_fit, tasks, n_jobs=n_jobs, verbose=verbose, reads_dask=is_chunked(X))
    fits, findings = zip(*done, strict=True)
    warn_of(finding for of_one_fit in findings for finding in of_one_fit)
    if n_splits == 1:
        return _compare(fits, pairs[0], mode, labels, None)

    reference, *fits_to_halves = fits
    models = zip(fits_to_halves[::2], fits_to_halves[1::2], strict=True)
    splits = tuple(
        _compare(*split, mode, labels, reference) for split in zip(models, pairs, strict=True)
    )
    least = min(splits, key=lambda split: split.worst)
    lowest = {m: np.min([s.congruences[m] for s in splits], axis=0) for m in least.congruences}
    return replace(least, congruences=lowest, score=min(s.score for s in splits), splits=splits)


def _compare(
    models: tuple[Any, Any], halves: tuple[Array, Array], mode: int, labels: Labels, reference: Any
) -> SplitHalf:
    model = last_model(models[0])
    first, second = (_own_factors(*pair, mode) for pair in zip(models, halves, strict=True))
    modes = [m for m, factor in enumerate(first) if m != mode and factor is not None]
    if reference is not None:
        first = model.congruence(last_model(reference).factors(), first, modes)[2]
    congruences, score, second = model.congruence(first, second, modes)
    fields = congruences, score, (first, second), halves, models, mode
    return SplitHalf(*fields, labels.mode_names, labels.levels, (), reference, labels.units)


def _take(estimator: Any, data: Multiway, mode: int, levels: Array) -> Any:
    """Return some levels of ``mode``, in a form that the estimator reads as it would all of X."""
    X = data.source
    if data.cells is None and mode == 0:
        return _safe_indexing(X, levels)
    plain = hasattr(X, "dims") or not data.labels.levels  # other labels travel with the cells
    if data.cells is None and sample_shape_of(estimator) is None and plain:
        return (X if hasattr(X, "dims") else data.values)[(slice(None),) * mode + (levels,)]
    if not takes_cells(estimator):
        raise MultiwayError(
            "A pipeline with steps from outside skmultiway can only have its samples split, in an "
            "array. Pass an array and mode=0."
        )
    cells = as_cells(X, sample_shape=sample_shape_of(estimator))
    return cells[np.isin(cells.levels(mode), levels)]


def _fit(
    estimator: Any, data: Multiway, mode: int, half: Array | None
) -> tuple[Any, list[Finding]]:
    """Fit a half, or all. Its findings are returned, since warnings in another process are lost."""
    X = data.source if half is None else _take(estimator, data, mode, half)
    try:
        with collect_findings() as findings:
            return clone(estimator).fit(X), findings
    except MultiwayError as error:
        raise MultiwayError(
            f"{'X' if half is None else 'A half of X'} could not be fitted: {error}"
        ) from error


def _own_factors(fit: Any, half: Array, mode: int) -> list[Any]:
    factors = last_model(fit).factors()
    if factors[mode] is not None and len(factors[mode]) > len(half):  # fitted to Cells
        factors[mode] = factors[mode][half]
    return factors
