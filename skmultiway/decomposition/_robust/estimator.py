"""The robust PARAFAC estimator."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skmultiway._data import Block, Multiway, Observed, Scan, as_result
from skmultiway._data._rank_one import residual_squares
from skmultiway._guards.cells import find_unsettled_samples, without_thin_levels
from skmultiway._linalg.conventions import power_of_two
from skmultiway._utils import (
    Array,
    check_integer,
    check_n_init,
    check_number,
    limit_blas_threads,
    make_generator,
    public,
    warn_of,
)
from skmultiway.decomposition._base import fit_statistics
from skmultiway.decomposition._parafac.estimator import PARAFAC
from skmultiway.decomposition._parafac.fit import Settings
from skmultiway.decomposition._parafac.tuning import AUTO_STARTS, SMALL_ARRAY
from skmultiway.decomposition._regression import regression_press
from skmultiway.decomposition._robust.cells import blank, fit_samples
from skmultiway.decomposition._robust.distances import (
    ResidualScale,
    residual_distance,
    score_ellipsoid,
)
from skmultiway.decomposition._robust.fit import RobustProblem
from skmultiway.decomposition._robust.interface import RobustInterface
from skmultiway.exceptions import MultiwayError

_COPIES = 17  # of the array, that a fit holds at its peak
_COPIES_TO_JUDGE = 9  # the same for new samples


@public("skmultiway.decomposition")
class RobustPARAFAC(PARAFAC):
    """PARAFAC that finds bad samples and bad cells, and fits the rest by least squares.

    A sample is outlying if the model fits it far worse than the others (Engelen and Hubert, 2011),
    and a cell if it lies far from the model of its sample (Hubert and Hirari, 2024). The array must
    fit in memory about 18 times.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    constraints : None, "nonnegative" or dict, default=None
        As for :class:`PARAFAC`, but the samples are free or non-negative.
    support_fraction : float, default=0.75
        The share of the samples, from 0.5 to 1, that is taken to be good. No more than the rest
        are flagged. With 1, only cells are.
    missing_weight : "auto" or float, default="auto"
        As for :class:`PARAFAC`. Outlying cells count as missing.
    alpha : float, default=0.0
        The ridge penalty of :class:`PARAFAC`, which here acts on the loadings alone.
    n_init : int or "auto", default="auto"
        The number of starts of each first fit; ``"auto"`` is 16. If ``X`` has exact zeros inside
        peaks, it is at most 2.
    max_iter : int, default=2000
        The most iterations of one fit.
    tol : float, default=1e-10
        The last fit has converged when two iterations in a row each gain less than this share of
        the loss.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts and subsets.

    Attributes
    ----------
    factors_ : list of ndarray of shape (levels, n_components)
        As for :class:`PARAFAC`. Outlying samples have scores too, but no part in the loadings or in
        the order of the components.
    outliers_ : ndarray of bool, of shape (n_samples,)
        Whether a sample's residual distance is past its cut-off.
    outlying_cells_ : ndarray of bool, shaped like ``X``
        Whether a cell lies more than four of its sample's standard deviations from the model.
    residual_distance_ : ndarray of shape (n_samples,)
        The root mean square of each sample's residuals, in the units of ``X``. Up to 5% of outlying
        cells do not count. It is adjusted for the errors of the loadings, and for noise that grows
        with the size of a sample.
    score_distance_ : ndarray of shape (n_samples,)
        The robust Mahalanobis distance of each sample's scores. A large one alone makes no outlier:
        the sample is unusual, but follows the model.
    residual_cutoff_, score_cutoff_ : float
        The distances that a regular sample seldom passes.
    components_ : ndarray of shape (n_components, J * K * ...)
        The unit patterns that a sample is a mixture of.
    sse_, explained_variance_, explained_variance_ratio_ : float, float and ndarray
        As for :class:`PARAFAC`, without the outlying samples and cells.
    missing_weight_, n_iter_, converged_, loss_curve_, start_losses_, fixed_components_
        As for :class:`PARAFAC`, of the last fit.
    shape_ : tuple of int
        The shape of the training array.
    mode_names_, labels_ : tuple or None
        The name of each mode and the labels of its levels, if ``X`` was a ``DataArray``.

    Examples
    --------
    >>> from skmultiway import RobustPARAFAC
    >>> from skmultiway.datasets import make_outliers
    >>> from skmultiway.metrics import factor_match_score
    >>> X, truth, foreign, spikes = make_outliers()
    >>> model = RobustPARAFAC(3, constraints="nonnegative").fit(X)
    >>> model.outliers_.tolist() == foreign.tolist()
    True
    >>> factor_match_score(model, truth, modes=(1, 2)) > 0.99
    True
    """

    _interface = RobustInterface
    _streams = False

    outliers_: Array
    outlying_cells_: Array
    residual_distance_: Array
    score_distance_: Array
    residual_cutoff_: float
    score_cutoff_: float
    _share: float
    _unit: float  # of X, in which the next three are
    _residual_scale: tuple[float, ...]
    _loading_error: Array
    _ellipsoid: tuple[Array, Array]

    def __init__(
        self,
        n_components: int = 2,
        *,
        constraints: Any = None,
        support_fraction: float = 0.75,
        missing_weight: float | str = "auto",
        alpha: float = 0.0,
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.support_fraction = support_fraction
        self.missing_weight = missing_weight
        self.alpha = alpha
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> RobustPARAFAC:  # type: ignore[override]
        """Fit the model to ``X``, and flag its outlying samples and cells.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The array; NaN or a mask marks a missing cell. A Dask array is refused.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        data = self._read(X)
        settings, rng = self._check_settings(data), make_generator(self.random_state)
        share = check_number(self.support_fraction, "support_fraction", 0.5, 1.0)
        weight = self._check_missing_weight()
        conditions = settings.conditions
        fewest_cells = conditions.fewest_cells(settings.n_components)
        observed = self._observe(data, None, fewest_cells)
        array = observed.to_array()
        heights = np.fmax.reduce(np.abs(array).reshape(len(array), -1), axis=1)
        typical = power_of_two(float(np.median(heights[heights > 0])))
        array /= typical
        unit = typical * observed.scale
        with limit_blas_threads(array.size <= SMALL_ARRAY):
            end, found = RobustProblem(array, settings, share, weight, data.is_subset, rng).solve()
            # All statistics and checks are those of the regular samples and cells.
            known = ~np.isnan(found.distance)
            kept = blank(array * unit, found.cells.outlying, found.outliers | ~known)
            regular = without_thin_levels(Observed.from_array(kept), fewest_cells, data.labels)
            rows = [found.cells.scores.T * (unit / regular.scale), *end.fit.factors[1:]]
            fitted, order, terms = self._describe(data, regular, rows, conditions)
            terms.loose = np.broadcast_to(end.loose, len(order))[order]
            factors = [np.nan_to_num(factor.astype(np.float64)) for factor in fitted["factors_"]]
            sse = residual_squares(
                regular, [factors[0].T / regular.scale, *(factor.T for factor in factors[1:])]
            )
            # The outliers' scores and the errors of the loadings follow the new loadings.
            stretch = _stretch([row[order] for row in rows[1:]], factors[1:])
            turn, back = (np.eye(len(order))[:, order] * s for s in (stretch, 1 / stretch))
            scores = np.where(known[:, None], found.cells.scores @ turn, np.nan)
            centre, whitener, score_cutoff = score_ellipsoid(
                scores[known & ~found.outliers], share, int(rng.integers(2**31))
            )
        fitted["factors_"][0] = as_result(scores * unit, data)
        last = end.fit
        losses, starts = (x * (unit / regular.scale) ** 2 for x in (last.losses, last.start_losses))
        fitted |= fit_statistics(regular, losses, starts, last.n_iter, last.converged, sse)
        fitted.update(
            outliers_=found.outliers,
            outlying_cells_=found.cells.outlying.reshape(
                (len(array), -1) if data.flattened else data.shape
            ),
            residual_distance_=found.distance * unit,
            score_distance_=np.linalg.norm((scores - centre) @ whitener, axis=1),
            residual_cutoff_=found.cutoff * unit,
            score_cutoff_=score_cutoff,
            missing_weight_=end.missing_weight,
            fixed_components_=np.argsort(order)[: conditions.n_known],
            _nonnegative_modes=tuple(m for m, c in enumerate(conditions.per_mode) if c.nonnegative),
            _share=share,
            _unit=unit,
            _residual_scale=tuple(found.scale),
            _loading_error=back.T @ found.loading_error @ back,
            _ellipsoid=(centre, whitener),
        )
        self._conclude(
            replace(data, values=kept.astype(data.dtype, copy=False)),
            regular,
            fitted,
            end.findings,
            terms=[terms],
            pairs=conditions.trading_pairs(settings.n_components),
            diverged=last.diverged,
        )
        return self

    def _blank_empty_levels(self, observed: Observed) -> None:
        """Keep the scores of outliers, which had no cell in the fit. Empty levels are NaN."""

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        return _COPIES * math.prod(data.shape) + super()._peak_numbers(data, complete=False)

    def detect_outliers(self, X: Any) -> Bunch:
        """Judge new samples as the training samples were judged, each on its own.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            Samples; only their observed cells are used. A Dask array is refused.

        Returns
        -------
        sklearn.utils.Bunch
            With ``outliers``, ``outlying_cells``, ``residual_distance`` and ``score_distance``, as
            the attributes of those names. A sample with too few cells has NaN distances.

        Examples
        --------
        >>> from skmultiway import RobustPARAFAC
        >>> from skmultiway.datasets import make_fluorescence
        >>> X, _ = make_fluorescence()
        >>> X[-1] = X[-1, ::-1]
        >>> RobustPARAFAC(3).fit(X[:17]).detect_outliers(X[17:]).outliers
        array([False, False,  True])
        """
        data = self._read_new(X)
        array = data.to_array("detect_outliers", _COPIES_TO_JUDGE).astype(np.float64) / self._unit
        patterns, (centre, whitener) = self._patterns(0), self._ellipsoid
        cells = fit_samples(array, patterns, self._is_nonnegative(0))
        scale = ResidualScale(*self._residual_scale)
        distance = residual_distance(cells, np.nan_to_num(patterns), self._loading_error, scale)
        score_distance = np.linalg.norm((cells.scores - centre) @ whitener, axis=1)
        return Bunch(
            outliers=distance * self._unit > self.residual_cutoff_,
            outlying_cells=self._like_input(cells.outlying),
            residual_distance=distance * self._unit,
            score_distance=np.where(np.isnan(distance), np.nan, score_distance),
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return ``1 - PRESS / sum(X**2)`` of new samples, without their outliers.

        Each cell that is not outlying is predicted from the others of its sample. Each of the two
        sums takes its smallest ``support_fraction`` of the samples, so that models which flag
        different samples can be compared.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            Whole samples. Cells that were held out of the training samples are refused.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each sample in both sums.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        return super().score(X, y, sample_weight)

    def _holds_training_cells(self, data: Multiway) -> bool:
        if data.is_subset and data.shape == self.shape_:
            present = data.observed().level_counts[0] > 0
            if (present & ~self._unfitted_levels(0)).any():
                raise MultiwayError(
                    f"{type(self).__name__} tells a bad cell by the rest of its sample, so it "
                    "cannot be scored on held-out cells. Hold out whole samples, as with "
                    "cv=LeaveLevelsOut()."
                )
        return False

    def _sample_errors(self, observed: Observed) -> tuple[Array, Array]:
        scan = observed.scan(
            _press, self._sample_patterns(observed.shape[0]), self._is_nonnegative(0)
        )
        return scan.per_sample[0], scan.per_sample[1]

    def _sum_errors(self, press: Array, squares: Array, weights: Array) -> tuple[float, float]:
        counted = np.flatnonzero((squares > 0) & (weights > 0))
        n_kept = math.ceil(self._share * len(counted))

        def trimmed_sum(values: Array) -> float:
            smallest = counted[np.argsort(values[counted])[:n_kept]]
            return float(weights[smallest] @ values[smallest])

        return trimmed_sum(press), trimmed_sum(squares)

    def _regress(self, observed: Observed) -> Array:
        scan = observed.scan(
            _scores, self._sample_patterns(observed.shape[0]), self._is_nonnegative(0)
        )
        scores, unsettled = scan.per_sample
        warn_of(find_unsettled_samples(unsettled))
        return scores * observed.scale

    def _check_settings(self, data: Multiway) -> Settings:
        n_components = self._check_n_components(data.shape)
        conditions = self._check_constraints(data.labels, data.shape)
        if not conditions.by_level(0):
            raise MultiwayError(
                f"{type(self).__name__} leaves samples out, so {data.labels.name_mode(0)} must be "
                "free or 'nonnegative', and not tied. Constrain the other modes, or use PARAFAC."
            )
        return Settings(
            n_components,
            conditions,
            "dtld",
            check_n_init(self.n_init) or AUTO_STARTS,
            "auto",
            check_integer(self.max_iter, "max_iter"),
            check_number(self.tol, "tol"),
            ridge=check_number(self.alpha, "alpha", maximum=1e6),
        )


def _runs_of_samples(block: Block) -> Iterator[Array]:
    """Yield flattened samples with NaN for their missing cells, a few at a time."""
    for run in block.slices():
        cells = np.where(block.weights(run) > 0, block.cells(run), np.nan)
        yield cells.reshape(len(cells), -1)


def _scores(block: Block, patterns: Array, nonnegative: bool) -> Scan:
    """Return each sample's scores, and whether they were still changing."""
    fits = [fit_samples(samples, patterns, nonnegative) for samples in _runs_of_samples(block)]
    scores = [np.where(fit.n_kept[:, None] < len(patterns), np.nan, fit.scores) for fit in fits]
    return Scan((np.concatenate(scores), np.concatenate([fit.unsettled for fit in fits])))


def _press(block: Block, patterns: Array, nonnegative: bool) -> Scan:
    """Return each sample's PRESS and sum of squares, over the cells that are not outlying."""
    press, squares = [], []
    for samples in _runs_of_samples(block):
        samples[fit_samples(samples, patterns, nonnegative).outlying] = np.nan
        kept = Observed.from_array(samples)
        press.append(regression_press(kept, patterns, nonnegative) * kept.scale**2)
        squares.append(np.nansum(samples**2, axis=1))
    return Scan((np.concatenate(press), np.concatenate(squares)))


def _stretch(rows: list[Array], loadings: list[Array]) -> Array:
    """Return the multiple of each component's ``loadings`` that the solver's ``rows`` are.

    Besides the sign, they differ in length where a level without cells was left out.
    """
    stretch = np.ones(len(rows[0]))
    for old, new in zip(rows, loadings, strict=True):
        products, squares = (old * new.T).sum(axis=1), (new**2).sum(axis=0)
        stretch *= np.divide(products, squares, out=np.ones_like(squares), where=products != 0)
    return stretch
