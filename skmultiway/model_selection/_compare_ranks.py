"""One call that compares the sizes of a model."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.model_selection import ShuffleSplit, check_cv

from skmultiway._data import Cells, as_cells, check_multiway
from skmultiway._utils import Array, check_choice, is_integer, make_generator, public, run_tasks
from skmultiway.decomposition._interface import ModelInterface, refuse
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection._case_deletion import CaseDeletion
from skmultiway.model_selection._comparison import RankComparison
from skmultiway.model_selection._criteria import convex_hull, eastment_krzanowski
from skmultiway.model_selection._rules import median, summarise, within_one_standard_error
from skmultiway.model_selection._single_fit import SingleFit
from skmultiway.model_selection._splitters import (
    LeaveCrossedLevelsOut,
    LeaveLevelsOut,
    Split,
    count_items,
    number_items,
    refuse_class,
    samples_of,
)
from skmultiway.model_selection._steps import (
    is_chunked,
    last_model,
    sample_shape_of,
    takes_cells,
)
from skmultiway.model_selection._support import failed_checks, log_fit, noise_fit, weigh
from skmultiway.model_selection._trials import Trial, run_trial

_RULES = ("best_supported", "one_standard_error")
_N_HALVINGS = 3
_MOST_CANDIDATES = 2000
_MOST_FITS = 100_000
_NOTED_IN_SPLITS = ("degenerate", "not_converged")


@public("skmultiway.model_selection")
def compare_ranks(
    estimator: Any,
    X: Any,
    n_components: Any,
    *,
    cv: Any = None,
    rule: str | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> RankComparison:
    """Fit each candidate size, weigh the evidence, and recommend one.

    The default rule looks for the elbow, where the gains in fit fall most sharply, among the sizes
    that gain more than noise would. It halves a size's support for each check that it fails: two
    halves of the samples give the same components, the core consistency is not negative, and no
    two components are nearly the same in a mode. A size with a clear elbow that passes all the
    checks rules out the smaller ones. An elbow needs larger sizes beyond it, so try two more than
    you expect. Warnings become notes, and a candidate that cannot be fitted gets NaN and a note.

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
        An integer is a number of groups of samples. :class:`SingleFit` refits nothing: it goes by
        ``loo_score``, with the standard error over the cells. By default, the samples are halved
        at random three times. If the recommended size cannot be fitted to halves, and for the rule
        of one standard error, the default is :class:`LeaveCrossedLevelsOut`, but
        :class:`LeaveLevelsOut` for a ``DTLDInitializer``, ``Tucker1``, a Dask array, or a pipeline
        with steps that cannot take cells.
    rule : {"best_supported", "one_standard_error"}, optional
        By default the first, but the second if ``cv`` is given. The second takes the size with the
        fewest free parameters among those that score within one standard error of the best.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the halves.
    n_jobs : int, optional
        The number of joblib workers, which share out the fits. For a Dask array they are threads,
        and the work stays with its scheduler.
    verbose : bool, default=False
        Whether to show a progress bar over the fits.

    Returns
    -------
    RankComparison
        With ``best_n_components``, ``shortlist``, and a ``table`` of these columns:

        - ``n_components``, ``n_parameters``, ``explained_variance``: of the fit to all of ``X``.
        - ``cv_score``, ``cv_standard_error``: the mean score over the splits, and its error.
        - ``press``: the squared prediction errors, summed over the splits.
        - ``w``: Eastment and Krzanowski's W, against the next smaller candidate nested in it.
          Above 1, the added parameters predict more than those that are left.
        - ``loo_score``: that of :func:`press_scorer`; not for a ``DTLDInitializer``.
        - ``core_consistency``, ``worst_triple_cosine``: not for a Tucker model. A cosine near -1
          marks two components that cancel.
        - ``overlap``: not for a Tucker model. The highest congruence of two components in a mode.
        - ``starts_agreed``, ``n_starts``: for PARAFAC, how many starts reached the best fit.
          One that was pruned on the way counts as not having done so.
        - ``on_hull``, ``scree_ratio``: for a Tucker model, whether the candidate is on the convex
          hull of fit against parameters, and how sharply the hull bends there.
        - ``note``: what went wrong, in a few words.

        The rule ``"best_supported"`` adds these:

        - ``gain``: the fall in the log of the residual sum of squares from the next smaller size,
          as a multiple of what noise alone would give. Of Tucker sizes, only those on a convex
          hull have one.
        - ``elbow``: the gain over the largest later gain, or over 1 if that is more.
        - ``replication``: the lowest congruence between fits to the two parts of a split, as the
          median over the splits. It is NaN unless samples are split.
        - ``support``, ``shortlisted``, ``reason``: the verdict, as a number, a flag and a sentence.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_parafac
    >>> from skmultiway.model_selection import compare_ranks
    >>> X, _ = make_parafac(n_components=2)
    >>> compare_ranks(PARAFAC(), X, [1, 2, 3, 4]).best_n_components
    2
    """
    if isinstance(X, BaseEstimator | type) and not isinstance(estimator, BaseEstimator | type):
        raise MultiwayError("The estimator comes first: compare_ranks(estimator, X, n_components).")
    model = last_model(estimator)
    candidates = _check_candidates(n_components, not model.has_size_per_mode)
    _check_unambiguous(n_components, estimator, X)
    rule = _RULES[cv is not None] if rule is None else getattr(rule, "__name__", rule)
    weighs = check_choice(rule, "rule", _RULES) == "best_supported"
    rng = make_generator(random_state)
    seed = int(random_state) % 2**32 if is_integer(random_state) else int(rng.integers(2**32))
    halves = _halve(X, estimator, seed) if weighs and cv is None else None

    def run(parts: Sequence[tuple[Any, Split | None]]) -> list[list[Trial]]:
        tasks = [(estimator, size, *part, weighs) for size in candidates for part in parts]
        done = run_tasks(run_trial, tasks, n_jobs=n_jobs, verbose=verbose, reads_dask=is_chunked(X))
        return [done[start : start + len(parts)] for start in range(0, len(done), len(parts))]

    name, parts = halves or _make_splits(cv, estimator, X, len(candidates))
    trials = run([(X, None), *parts])
    if halves and any(row[0].model is not None for row in trials):
        best = _weigh(candidates, trials)[0]
        if any(trial.error for trial in trials[best]):  # as when a constraint spans the samples
            name, parts = _make_splits(None, estimator, X, len(candidates))
            trials = [[old[0], *new] for old, new in zip(trials, run(parts), strict=True)]
    return _compare(model, candidates, trials, weighs, name)


def _compare(
    model: ModelInterface, candidates: list[Any], trials: list[list[Trial]], weighs: bool, cv: str
) -> RankComparison:
    whole = [row[0] for row in trials]
    scores, means, errors, lengths = _cross_validation(trials)
    messages = [_messages(*row) for row in trials]
    if not np.isfinite(means).any():
        reason = next(iter(messages[0]), "Its predictions are not finite. Try another cv.")
        raise MultiwayError(
            f"No candidate could be scored. With the size {candidates[0]}: {reason}"
        )
    table: dict[str, Any] = {
        "n_components": candidates,
        **{name: _column(whole, name) for name in ("n_parameters", "explained_variance")},
        "cv_score": means,
        "cv_standard_error": errors,
        **_prediction_errors(candidates, whole, scores, lengths),
        **{name: _column(whole, name) for trial in whole for name in trial.diagnostics},
    }
    if model.has_size_per_mode:
        hull = convex_hull(table["n_parameters"], table["explained_variance"])
        table["on_hull"], table["scree_ratio"] = hull
    if weighs:
        best, columns = _weigh(candidates, trials)
        table.update(columns)
        n_samples = last_model(whole[best].model).estimator.shape_[0]
        disagree = failed_checks(table, len(candidates))["replication"][best]
        if disagree and n_samples // 2 <= np.max(candidates[best]):
            messages[best] += (
                f"With only {n_samples} samples, the halves can disagree on real components.",
            )
    else:
        close = within_one_standard_error(means, errors)
        best = int(close[table["n_parameters"][close].argmin()])
    table["note"] = [_note(*row) for row in trials]
    return RankComparison(table, best, [t.model for t in whole], scores, messages, cv)


def _weigh(candidates: list[Any], trials: list[list[Trial]]) -> tuple[int, dict[str, Any]]:
    whole = [row[0] for row in trials]
    checks = {name: _column(whole, name) for name in ("core_consistency", "overlap")}
    checks["replication"] = median(np.array([_column(row, "replication") for row in trials]))
    noise = noise_fit(_column(whole, "n_parameters") / _column(whole, "n_cells"))
    best, columns = weigh(candidates, log_fit(_column(whole, "explained_variance")), noise, checks)
    return best, {"replication": checks["replication"], **columns}


def _check_candidates(n_components: Any, multilinear: bool) -> list[Any]:
    given = range(1, n_components + 1) if is_integer(n_components) else n_components
    sizes = list(itertools.islice(given, _MOST_CANDIDATES + 1)) if np.iterable(given) else []
    parts = [tuple(size) if np.iterable(size) and not multilinear else (size,) for size in sizes]
    valid = all(part and all(is_integer(n) and n > 0 for n in part) for part in parts)
    if not valid or not 0 < len(sizes) <= _MOST_CANDIDATES:
        raise MultiwayError(
            f"n_components must list from 1 to {_MOST_CANDIDATES} candidates, each a positive "
            f"integer{'' if multilinear else ' or a tuple of them'}; got {n_components!r:.200}."
        )
    clean = (tuple(map(int, size)) if np.iterable(size) else int(size) for size in sizes)
    return list(dict.fromkeys(clean))


def _check_unambiguous(sizes: Any, estimator: Any, X: Any) -> None:
    """Refuse a tuple that could be one Tucker size as well as several candidates."""
    model = last_model(estimator)
    bare = isinstance(sizes, tuple) and len(sizes) > 1 and all(map(is_integer, sizes))
    if not (bare and model.has_size_per_mode):
        return
    if len(sizes) == model.n_sizes(check_multiway(X, sample_shape_of(estimator)).ndim):
        one, name = tuple(map(int, sizes)), type(model.estimator).__name__
        raise MultiwayError(
            f"n_components={one} is ambiguous for {name}. Pass [{one}] for that one "
            f"size, or {list(dict.fromkeys(one))} for candidates with the same size in each mode."
        )


def _check_cv(cv: Any, estimator: Any, X: Any) -> Any:
    if isinstance(cv, type):
        refuse_class(cv)
    model = last_model(estimator)
    if isinstance(cv, LeaveCrossedLevelsOut) and not model.predicts_fibres:
        raise MultiwayError(
            f"{type(model.estimator).__name__} fits each fibre on its own, and crossed levels hold "
            "out whole fibres, so it could predict nothing. Use LeaveLevelsOut or CaseDeletion."
        )
    if isinstance(cv, SingleFit) and "leverages" not in model.offers:
        remedy = f"{model.why_not('leverages')} Or leave out cv.".lstrip()
        refuse(model.estimator, "leverages", "cv=SingleFit()", remedy)
    if cv is not None:
        return LeaveLevelsOut(cv) if is_integer(cv) else check_cv(cv)
    if is_chunked(X) or not (model.validates_by_cells and takes_cells(estimator)):
        return LeaveLevelsOut(min(5, LeaveLevelsOut(None).get_n_splits(X)))
    counts = check_multiway(X, sample_shape_of(estimator)).observed().level_counts
    n_groups = tuple(2 if np.count_nonzero(n) > 1 else 1 for n in counts)
    return LeaveCrossedLevelsOut(n_groups if 1 < n_groups.count(2) < len(counts) else 2)


def _halve(X: Any, estimator: Any, seed: int) -> tuple[str, list[tuple[Any, Split]]] | None:
    """Like ``_make_splits``, for random halves of the samples that have cells, if there are two."""
    if not np.iterable(X) or (isinstance(X, Cells) and not takes_cells(estimator)):
        return None  # and _make_splits says what is wrong
    levels, observed = samples_of(X)
    samples = np.flatnonzero(observed)
    if len(samples) < 2:
        return None
    cv = ShuffleSplit(_N_HALVINGS, test_size=0.5, random_state=seed)
    halves = (
        [np.flatnonzero(np.isin(levels, samples[h])) for h in two] for two in cv.split(samples)
    )
    return f"{_N_HALVINGS} random halvings of the samples", [(X, (a, b)) for a, b in halves]


def _make_splits(
    cv: Any, estimator: Any, X: Any, n_candidates: int
) -> tuple[str, list[tuple[Any, Split]]]:
    """Return the splitter's name, and each split with what it splits: ``X`` or its cells."""
    cv = _check_cv(cv, estimator, X)
    name = repr(cv) if type(cv).__name__[0] != "_" else "the given splits"
    if isinstance(cv, SingleFit):
        return name, []
    if isinstance(cv, LeaveLevelsOut):
        needs_cells = cv.mode not in (0, *getattr(X, "dims", ())[:1])
    else:
        needs_cells = isinstance(cv, LeaveCrossedLevelsOut | CaseDeletion)
    if (needs_cells or isinstance(X, Cells)) and not takes_cells(estimator):
        raise MultiwayError(
            "The pipeline has a step from outside skmultiway, which cannot take cells. Pass an "
            "array, and a splitter over samples such as cv=LeaveLevelsOut()."
        )
    if needs_cells and not isinstance(X, Cells):
        X = as_cells(X, sample_shape=sample_shape_of(estimator))
    n_splits = cv.get_n_splits(X)
    if not n_splits:
        raise MultiwayError(
            "cv gives no splits. A generator can be used once; pass a list of them."
        )
    items = number_items(count_items(X), n_splits)
    if (n_fits := n_candidates * (n_splits + 1)) > _MOST_FITS:
        raise MultiwayError(
            f"{n_candidates:,} candidates and {n_splits:,} splits take {n_fits:,} fits, and the "
            f"limit is {_MOST_FITS:,}. Use fewer of either, or cv=SingleFit() to leave out each "
            "cell at one fit per candidate."
        )
    return name, [(X, split) for split in _check_splits(cv.split(X), X, items)]


def _check_splits(given: Iterable[Any], X: Any, items: Array) -> list[Split]:
    """Refuse splits that were made for the samples where ``X`` is cells, or the reverse."""
    unit = "cells" if isinstance(X, Cells) else "samples"
    remedy = "Splits of samples go with the array itself, and splits of cells with as_cells(X)."
    try:
        splits = [(items[np.asarray(train)], items[np.asarray(test)]) for train, test in given]
    except IndexError as error:
        raise MultiwayError(
            f"cv does not index the {len(items):,} {unit} of X ({error}). {remedy}"
        ) from None
    n_reached = 1 + max(part.max(initial=-1) for split in splits for part in split)
    if isinstance(X, Cells) and n_reached <= max(X.array_shape) < len(X):
        raise MultiwayError(
            f"cv uses only the first {n_reached} of the {len(X):,} cells of X. {remedy}"
        )
    return splits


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


def _note(whole: Trial, *splits: Trial) -> str:
    if whole.error is not None:
        return f"not fitted: {whole.error}"
    notes = list(dict.fromkeys(finding.in_brief for finding in whole.findings))
    in_splits: Counter[str] = Counter()
    for trial in splits:
        in_splits.update({one.in_brief for one in trial.findings if one.kind in _NOTED_IN_SPLITS})
    in_splits["failed"] = sum(trial.error is not None for trial in splits)
    notes += [f"{what} in {n} of {len(splits)} splits" for what, n in in_splits.items() if n]
    return "; ".join(notes)


def _messages(whole: Trial, *splits: Trial) -> tuple[str, ...]:
    errors = [f"In a split: {trial.error}" for trial in splits if trial.error is not None]
    first_error = errors[:1] if whole.error is None else [whole.error]
    return tuple(dict.fromkeys([*first_error, *whole.remarks, *map(str, whole.findings)]))
