"""The PARAFAC2 estimator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from skmultiway._data import Multiway, align_factor, as_result
from skmultiway._data._slabs import check_slabs
from skmultiway._utils import (
    Array,
    check_flag,
    check_integer,
    check_n_init,
    check_number,
    limit_blas_threads,
    make_generator,
    public,
)
from skmultiway.decomposition._base import fit_statistics
from skmultiway.decomposition._constraints.conditions import ParafacConditions, check_constraints
from skmultiway.decomposition._parafac.tuning import SMALL_ARRAY
from skmultiway.decomposition._parafac2.fit import Settings, fit_parafac2
from skmultiway.decomposition._parafac2.model import Parafac2Model, nonnegative_in
from skmultiway.decomposition._parafac2.slabs import (
    as_slabs,
    check_three_way,
    cut,
    peak_numbers,
    spread,
    without_short_slabs,
)
from skmultiway.decomposition._parafac2.terms import find_too_few_levels, parafac2_terms
from skmultiway.exceptions import MultiwayError


@public("skmultiway.decomposition")
class PARAFAC2(Parafac2Model):
    """PARAFAC2: PARAFAC in which each sample has its own profiles in mode 1.

    Sample ``i`` is modelled as ``B[i] @ diag(A[i]) @ C.T``, and the cross products
    ``B[i].T @ B[i]`` are the same for all samples (Kiers, ten Berge and Bro, 1999). So peaks may
    shift from one chromatogram to the next, and samples may differ in length.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    constraints : None, "nonnegative" or dict, default=None
        ``"nonnegative"`` applies to the scores, the profiles and the spectra. A dict maps a mode
        (its number or its name) to ``"nonnegative"``. Bounds on modes 0 and 2 cost no time, while
        those on the profiles make the fit many times slower.
    init : array-like of shape (K, n_components), optional
        The spectra of the first start. By default, those of the purest rows of ``X``. The other
        starts draw rows at random, favouring pure ones.
    n_init : int or "auto", default="auto"
        The number of starts, which are compared on compressed slabs. ``"auto"`` is 1 if ``init``
        is given. Otherwise it is 3 if those all reach the same good fit, and 12 if not.
    max_iter : int, default=2000
        The most iterations of one start, and of each later stage of the fit.
    tol : float, default=1e-8
        The fit has converged when two iterations in a row each gain less than this share of the
        loss.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.
    n_jobs : int, optional
        The number of joblib workers, each of which takes 16 starts. It never changes the answer.
    verbose : bool, default=False
        Whether to show a progress bar over the starts.

    Attributes
    ----------
    factors_ : list
        The scores ``A`` of shape (n_samples, n_components), the profiles ``B``, and the spectra
        ``C`` of shape (K, n_components). ``B`` has the shape (n_samples, J, n_components), or is a
        list of (J_i, n_components) matrices if the slabs differed in length; a row without
        observed cells is NaN. Profiles and spectra have unit length, so the scores carry the
        scale. The largest element of a spectrum is positive, and so are the larger scores of each
        sample. Components are sorted by size.
    cross_product_ : ndarray of shape (n_components, n_components)
        ``B[i].T @ B[i]``: the cosines between the profiles of any one sample.
    components_ : ndarray of shape (n_components, J * K)
        Each component's spectrum, times its profile in the sample that has the most of it.
    sse_ : float
        The residual sum of squares over the observed cells.
    explained_variance_ : float
        ``1 - sse_ / sum(X**2)``.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's own sum of squares as a share of that of ``X``.
    n_iter_ : int
        The number of iterations on the array itself, after those on compressed slabs.
    converged_ : bool
        False if the fit stopped at ``max_iter``.
    loss_curve_ : ndarray
        The loss after each iteration on the array; it never rises. It ends before the profiles
        are made non-negative.
    start_losses_ : ndarray of shape (n_starts,)
        Each start's last loss, with free profiles. Starts that met share theirs.
    shape_ : tuple of int
        The shape of the training array, with the length of the longest slab.
    mode_names_, labels_ : tuple or None
        The name of each mode and the labels of its levels, if ``X`` had them. Mode 1 has no labels
        here if each slab had its own.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import PARAFAC2
    >>> from skmultiway.datasets import make_chromatography
    >>> X, (amounts, profiles, spectra) = make_chromatography(n_components=3)
    >>> model = PARAFAC2(3).fit(X)
    >>> model.factors_[1].shape
    (20, 60, 3)
    >>> bool(np.corrcoef(model.factors_[0][:, 0], amounts[:, 0])[0, 1] > 0.99)
    True
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        constraints: Any = None,
        init: Any = None,
        n_init: int | str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-8,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> PARAFAC2:
        """Fit the model to ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K), or list of matrices of shape (J_i, K)
            The slabs, with the mode that shifts on their rows; NaN or a mask marks a missing cell.
            A row without observed cells is no part of its slab, so short slabs can be padded with
            NaN. A Dask array is refused.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        data, rows = check_slabs(X, self.sample_shape)
        size = check_integer(self.n_components, "n_components")
        conditions = self._check_constraints(data)
        check_three_way(data)
        observed = self._observe(data, None, [1] * data.ndim)
        observed = without_short_slabs(observed, size)
        cells = as_slabs(observed.to_array())
        samples = observed.level_counts[0] > 0
        columns = np.asarray(~np.isnan(cells).all(axis=(0, 1)))
        settings = Settings(
            size,
            conditions,
            self._check_init(data, columns),
            check_n_init(self.n_init) or (None if self.init is None else 1),
            check_integer(self.max_iter, "max_iter"),
            check_number(self.tol, "tol"),
            {"n_jobs": self.n_jobs, "verbose": check_flag(self.verbose, "verbose")},
        )
        length = math.sqrt(observed.sum_of_squares)
        cells /= length
        used = cells if samples.all() and columns.all() else cells[samples][:, :, columns]
        with limit_blas_threads(cells.size <= SMALL_ARRAY):
            fit = fit_parafac2(used, settings, make_generator(self.random_state))
        order = np.argsort(-np.linalg.norm(fit.factors[0], axis=1), kind="stable")
        factors, profiles = [f[order].T for f in fit.factors], fit.profiles[:, :, order]
        residuals = profiles * factors[0][:, None] @ factors[2].T
        residuals -= used
        np.copyto(residuals, 0.0, where=np.isnan(residuals))
        losses, starts, sse = (
            loss * observed.sum_of_squares
            for loss in (fit.losses, fit.start_losses, np.vdot(residuals, residuals))
        )
        with np.errstate(over="ignore"):
            scores = spread(factors[0] * length * observed.scale, samples)
        all_factors = [
            as_result(scores, data),
            cut(as_result(spread(profiles, samples), data), rows),
            as_result(spread(factors[2], columns), data),
        ]
        fitted = fit_statistics(observed, losses, starts, fit.n_iter, fit.converged, float(sse))
        fitted.update(
            factors_=all_factors[: data.ndim],
            cross_product_=as_result(factors[1].T @ factors[1], data),
            explained_variance_ratio_=as_result((factors[0] ** 2).sum(axis=0), data),
            _profile_root=factors[1].T,
            _row_labels=rows and rows.labels,
            _row_indexes=rows and rows.indexes,
            _nonnegative_modes=tuple(m for m, c in enumerate(conditions.per_mode) if c.nonnegative),
        )
        findings = find_too_few_levels(factors[0], factors[2])
        terms = parafac2_terms(factors, profiles, ~np.isnan(used))
        pairs = [(0, 2)] if data.ndim == 3 else []  # the rows of a slab are its own
        self._conclude(data, observed, fitted, findings, terms=terms, pairs=pairs)
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        return peak_numbers(data.shape, int(self.n_components), complete)

    def _check_constraints(self, data: Multiway) -> ParafacConditions:
        given = self.constraints
        kinds = given.values() if isinstance(given, dict) else [given]
        if not all(k is None or (isinstance(k, str) and k == "nonnegative") for k in kinds):
            raise MultiwayError(
                f"PARAFAC2 takes no constraint but 'nonnegative'; got {given!r}. Pass it for all "
                "modes, or in a dict such as {0: 'nonnegative', 2: 'nonnegative'}."
            )
        found = check_constraints(given, data.shape, self.n_components, data.labels.mode_names)
        modes = [m for m, c in enumerate(found.per_mode) if c.nonnegative]
        if data.ndim == 2 and 1 in modes:
            modes.append(2)  # a matrix has no spectra in which a sign could be kept
        return nonnegative_in(modes)

    def _check_init(self, data: Multiway, columns: Array) -> Array | None:
        if self.init is None:
            return None
        expected = len(columns), self.n_components
        init = self.init
        if data.ndim == 3:  # a matrix has no columns to match
            init = align_factor(init, data.labels, data.shape, 2, "init")
        found = init if isinstance(init, str | list | tuple) else np.shape(init)
        if found != expected or np.isinf(spectra := np.asarray(init, dtype=float)).any():
            raise MultiwayError(
                f"init must be None, or an array of finite spectra of shape {expected}, such as "
                f"another model's factors_[2]; got {found!r:.80}."
            )
        return np.nan_to_num(spectra[columns].T)
