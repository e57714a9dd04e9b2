"""One call that compares the sizes of a model."""

import itertools
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv

from skmultiway._data import Cells, as_cells, check_multiway, is_dask_array
from skmultiway._utils import Array, is_integer, public, run_tasks
from skmultiway.decomposition import PARAFAC, DTLDInitializer, Tucker1, Tucker2, Tucker3
from skmultiway.exceptions import DegeneracyWarning, MissingDataWarning, UniquenessWarning
from skmultiway.model_selection._case_deletion import CaseDeletion
from skmultiway.model_selection._comparison import RankComparison
from skmultiway.model_selection._criteria import convex_hull, eastment_krzanowski
from skmultiway.model_selection._rules import summarise, within_one_standard_error
from skmultiway.model_selection._single_fit import SingleFit
from skmultiway.model_selection._splitters import (
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    Split,
    count_items,
    refuse_class,
)
from skmultiway.model_selection._steps import last_step, sample_shape_of, takes_cells
from skmultiway.model_selection._trials import Trial, run_trial

_MOST_CANDIDATES = 2000
_MOST_INDICES = 2**28  # in all the splits together
_NOTES = {
    DegeneracyWarning: "degenerate",
    ConvergenceWarning: "not converged",
    UniquenessWarning: "not unique",
}
# A MissingDataWarning has several causes, which only its words tell apart.
_MISSING_NOTES = {
    "mostly in missing cells": "component hidden in missing cells",
    "loadings are NaN": "empty or sparse levels have NaN loadings",
    "core is NaN": "empty or sparse fibres have a NaN core",
}


@public("skmultiway.model_selection")
def compare_ranks(
    estimator: Any,
    X: Any,
    n_components: Any,
    *,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> RankComparison:
    """Fit and cross-validate each candidate size, and recommend one.

    The recommended size is the one with the fewest free parameters among those whose
    cross-validated score is within one standard error of the best. The other columns do not enter
    that rule: they are there to check it. Warnings become notes, and a candidate that cannot be
    fitted gets NaN and a note. The printed result says if the recommended size scores under half
    of the best ``loo_score``, or has a core consistency below 50 where a smaller one has 80.

    Parameters
    ----------
    estimator : PARAFAC, DTLDInitializer, Tucker model, or Pipeline that ends in one
        It is cloned, and its own ``n_components`` is ignored.
    X : array-like of shape (n_samples, J, K, ...) or Cells
        The array; it is turned into cells if ``cv`` needs them.
    n_components : iterable or int
        The candidates: integers, or for a Tucker model also tuples, as from
        :func:`~skmultiway.decomposition.admissible_sizes`. One integer means all from 1 to it.
        A bare tuple that could be one Tucker size, such as ``(2, 3, 3)``, is refused.
    cv : splitter, int or iterable of splits, optional
        By default :class:`LeaveCrossedLevelsOut`, but :class:`LeaveLevelsOut` for a
        ``DTLDInitializer``, ``Tucker1``, a Dask array, or a pipeline with steps that cannot take
        cells. An integer is a number of groups of samples. :class:`SingleFit` refits nothing: it
        goes by ``loo_score``, with the standard error over the cells.
    n_jobs : int, optional
        The number of joblib workers, which share out the fits.
    verbose : bool, default=False
        Whether to show a progress bar over the fits.

    Returns
    -------
    RankComparison
        With ``best_n_components``, and a ``table`` of these columns:

        - ``n_components``, ``n_parameters``, ``explained_variance``: of the fit to all of ``X``.
        - ``cv_score``, ``cv_standard_error``: the mean score over the splits, and its error.
        - ``press``: the squared prediction errors, summed over the splits.
        - ``w``: Eastment and Krzanowski's W, against the next smaller candidate nested in it.
          Above 1, the added parameters predict more than those that are left.
        - ``loo_score``: that of :func:`press_scorer`; not for a ``DTLDInitializer``.
        - ``core_consistency``, ``worst_triple_cosine``: not for a Tucker model. A cosine near -1
          marks two components that cancel.
        - ``starts_agreed``, ``n_starts``: for PARAFAC, how many starts reached the best fit.
          One that was dropped from the race counts as not having done so.
        - ``on_hull``, ``scree_ratio``: for a Tucker model, whether the candidate is on the convex
          hull of fit against parameters, and how sharply the hull bends there.
        - ``note``: what went wrong, in a few words.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import compare_ranks
    >>> X, _ = make_parafac(n_components=2)
    >>> compare_ranks(PARAFAC(), X, [1, 2, 3]).best_n_components
    2
    """
    if isinstance(X, BaseEstimator | type) and not isinstance(estimator, BaseEstimator | type):
        raise ValueError("The estimator comes first: compare_ranks(estimator, X, n_components).")
    step = last_step(estimator, "compare_ranks")
    multilinear = isinstance(step, PARAFAC | DTLDInitializer)
    candidates = _check_candidates(n_components, multilinear)
    _check_unambiguous(n_components, estimator, X)
    cv = _check_cv(cv, estimator, X)
    to_split, splits = _make_splits(cv, estimator, X)
    parts = [(X, None), *((to_split, split) for split in splits)]
    tasks = [(estimator, size, *part) for size in candidates for part in parts]
    done = run_tasks(run_trial, tasks, n_jobs=n_jobs, verbose=verbose)
    trials = [done[start : start + len(parts)] for start in range(0, len(done), len(parts))]
    whole = [row[0] for row in trials]

    scores, means, errors, lengths = _cross_validation(trials)
    messages = [_messages(*row) for row in trials]
    if not np.isfinite(means).any():
        reason = " ".join(messages[0][:1])
        raise ValueError(f"No candidate could be scored. With the size {candidates[0]}: {reason}")
    table: dict[str, Any] = {
        "n_components": candidates,
        **{name: _column(whole, name) for name in ("n_parameters", "explained_variance")},
        "cv_score": means,
        "cv_standard_error": errors,
        **_prediction_errors(candidates, whole, scores, lengths),
        **_diagnostics(step, whole),
        "note": [_note(*row) for row in trials],
    }
    close = within_one_standard_error(means, errors)
    best = int(close[table["n_parameters"][close].argmin()])
    name = repr(cv) if type(cv).__name__[0] != "_" else "the given splits"
    return RankComparison(table, best, [t.model for t in whole], scores, messages, name)


def _check_candidates(n_components: Any, multilinear: bool) -> list[Any]:
    given = range(1, n_components + 1) if is_integer(n_components) else n_components
    sizes = list(itertools.islice(given, _MOST_CANDIDATES + 1)) if np.iterable(given) else []
    parts = [tuple(size) if np.iterable(size) and not multilinear else (size,) for size in sizes]
    valid = all(part and all(is_integer(n) and n > 0 for n in part) for part in parts)
    if not valid or not 0 < len(sizes) <= _MOST_CANDIDATES:
        raise ValueError(
            f"n_components must list from 1 to {_MOST_CANDIDATES} candidates, each a positive "
            f"integer{'' if multilinear else ' or a tuple of them'}; got {n_components!r:.200}."
        )
    clean = (tuple(map(int, size)) if np.iterable(size) else int(size) for size in sizes)
    return list(dict.fromkeys(clean))


def _check_unambiguous(sizes: Any, estimator: Any, X: Any) -> None:
    """Refuse a tuple that could be one Tucker size as well as several candidates."""
    step, sample_shape = last_step(estimator, "compare_ranks"), sample_shape_of(estimator)
    bare = isinstance(sizes, tuple) and len(sizes) > 1 and all(map(is_integer, sizes))
    if not (bare and isinstance(step, Tucker2 | Tucker3)):
        return
    n_modes = len(X.array_shape) if isinstance(X, Cells) else np.ndim(X)
    if sample_shape is not None:
        n_modes = 1 + np.size(sample_shape)
    if len(sizes) == n_modes - isinstance(step, Tucker2):
        one = tuple(map(int, sizes))
        raise ValueError(
            f"n_components={one} is ambiguous for {type(step).__name__}. Pass [{one}] for that one "
            f"size, or {list(dict.fromkeys(one))} for candidates with the same size in each mode."
        )


def _check_cv(cv: Any, estimator: Any, X: Any) -> Any:
    if isinstance(cv, type):
        refuse_class(cv)
    step = last_step(estimator, "compare_ranks")
    if isinstance(cv, LeaveCrossedLevelsOut) and isinstance(step, Tucker1):
        raise ValueError(
            "Tucker1 fits each fibre on its own, and crossed levels hold out whole fibres, so it "
            "could predict nothing. Use LeaveLevelsOut or CaseDeletion."
        )
    if cv is not None:
        return LeaveLevelsOut(cv) if is_integer(cv) else check_cv(cv)
    # The direct decomposition has to fill missing cells in, and a surplus component mends that.
    by_samples = isinstance(step, DTLDInitializer | Tucker1)
    chunked = is_dask_array(X) or is_dask_array(getattr(X, "data", None))
    if by_samples or chunked or not takes_cells(estimator):
        return LeaveLevelsOut(min(5, LeaveLevelsOut(None).get_n_splits(X)))
    counts = check_multiway(X, sample_shape_of(estimator)).observed().level_counts
    n_groups = tuple(2 if np.count_nonzero(n) > 1 else 1 for n in counts)
    return LeaveCrossedLevelsOut(n_groups if 1 < n_groups.count(2) < len(counts) else 2)


def _make_splits(cv: Any, estimator: Any, X: Any) -> tuple[Any, list[Split]]:
    """Return what is split, which is ``X`` or its cells, and the splits."""
    if isinstance(cv, SingleFit):
        return X, []
    if isinstance(cv, LeaveLevelsOut):
        needs_cells = cv.mode not in (0, *getattr(X, "dims", ())[:1])
    else:
        needs_cells = isinstance(cv, LeaveCrossedLevelsOut | CaseDeletion)
    if (needs_cells or isinstance(X, Cells)) and not takes_cells(estimator):
        raise ValueError(
            "The pipeline has a step from outside skmultiway, which cannot take cells. Pass an "
            "array, and a splitter over samples such as cv=LeaveLevelsOut()."
        )
    if needs_cells and not isinstance(X, Cells):
        X = as_cells(X, sample_shape=sample_shape_of(estimator))
    n_splits = cv.get_n_splits(X)
    if not 0 < n_splits * count_items(X) <= _MOST_INDICES:
        raise ValueError(
            f"cv gives {n_splits:,} splits of {count_items(X):,} items; that cannot be run. Use a "
            "few splits, or cv=SingleFit() to leave out each cell at one fit per candidate."
        )
    return X, list(cv.split(X))


def _column(trials: list[Trial], name: str) -> Array:
    return np.array([trial.figures.get(name, np.nan) for trial in trials], dtype=np.float64)


def _cross_validation(trials: list[list[Trial]]) -> tuple[Array, Array, Array, Array]:
    """Return the splits' scores, their means and errors, and the lengths of their test data."""
    whole = [row[0] for row in trials]
    if len(trials[0]) == 1:
        means, errors, lengths = (_column(whole, n) for n in ("loo_score", "loo_error", "length"))
        return means[:, None], means, errors, lengths[:, None]
    scores, lengths = (np.array([_column(r[1:], n) for r in trials]) for n in ("score", "length"))
    scores[[trial.model is None for trial in whole]] = np.nan
    return scores, *summarise(scores), lengths


def _prediction_errors(
    candidates: list[Any], whole: list[Trial], scores: Array, lengths: Array
) -> dict[str, Array]:
    n_parameters, unit = _column(whole, "n_parameters"), float(np.nanmax(lengths))
    squares = (lengths / unit) ** 2
    n_modes = max(np.size(size) for size in candidates)
    sizes = np.array([np.resize(size, n_modes) for size in candidates])
    n_cells = int(np.nanmax(_column(whole, "n_cells")))
    with np.errstate(over="ignore"):  # like sse_, PRESS is inf beyond float64
        press = ((1 - scores) * squares).sum(axis=1)
        w = eastment_krzanowski(press / squares.sum(axis=1), sizes, n_parameters, n_cells)
        return {"press": press * unit * unit, "w": w}


def _diagnostics(step: Any, whole: list[Trial]) -> dict[str, Array]:
    shape_of_components = ["core_consistency", "worst_triple_cosine"]
    if isinstance(step, DTLDInitializer):
        return {name: _column(whole, name) for name in shape_of_components}
    if isinstance(step, PARAFAC):
        names = ["loo_score", *shape_of_components, "starts_agreed", "n_starts"]
        return {name: _column(whole, name) for name in names}
    hull = convex_hull(_column(whole, "n_parameters"), _column(whole, "explained_variance"))
    return {"loo_score": _column(whole, "loo_score"), "on_hull": hull[0], "scree_ratio": hull[1]}


def _in_brief(warning: Warning) -> str:
    if isinstance(warning, MissingDataWarning):
        notes = (note for words, note in _MISSING_NOTES.items() if words in str(warning))
        return next(notes, "see messages")
    return _NOTES.get(type(warning), "see messages")


def _note(whole: Trial, *splits: Trial) -> str:
    if whole.error is not None:
        return f"not fitted: {whole.error}"
    notes = list(dict.fromkeys(map(_in_brief, whole.warnings)))
    troubles = {
        _NOTES[kind]: sum(kind in map(type, trial.warnings) for trial in splits)
        for kind in (DegeneracyWarning, ConvergenceWarning)
    } | {"failed": sum(trial.error is not None for trial in splits)}
    notes += [f"{what} in {n} of {len(splits)} splits" for what, n in troubles.items() if n]
    return "; ".join(notes)


def _messages(whole: Trial, *splits: Trial) -> tuple[str, ...]:
    errors = [f"In a split: {trial.error}" for trial in splits if trial.error is not None]
    first_error = errors[:1] if whole.error is None else [whole.error]
    return tuple(dict.fromkeys([*first_error, *whole.remarks, *map(str, whole.warnings)]))
