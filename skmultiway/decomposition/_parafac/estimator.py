"""The PARAFAC estimator."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from skmultiway._data import Labels, Multiway, Observed, align_factors, is_dask_array
from skmultiway._data._rank_one import residual_squares
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import (
    Array,
    Finding,
    check_choice,
    check_flag,
    check_integer,
    check_n_init,
    check_number,
    collect_findings,
    limit_blas_threads,
    make_generator,
    public,
    warn_of,
)
from skmultiway.decomposition._base import fit_statistics
from skmultiway.decomposition._constraints.conditions import ParafacConditions, check_constraints
from skmultiway.decomposition._labelled import align_constraints
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.direct import why_not_direct
from skmultiway.decomposition._parafac.dtld import DTLDInitializer
from skmultiway.decomposition._parafac.fit import Settings
from skmultiway.decomposition._parafac.ignored_cells import ignores_outliers
from skmultiway.decomposition._parafac.model import BaseMultilinear
from skmultiway.decomposition._parafac.penalty import fit_with_missing_weight
from skmultiway.decomposition._parafac.schedule import lm_numbers, why_not_lm
from skmultiway.exceptions import MultiwayError

_ALWAYS_TRIED = 200  # components
# Starts times iterations times the cube of the components, which the solves take whatever the size
# of the array. The defaults reach it at 500 components.
_MOST_WORK = 4e12
_ITERATIONS = (100, 2000)  # making a start costs as much as the first; more are seldom used up


@public("skmultiway.decomposition")
class PARAFAC(BaseMultilinear):
    """PARAFAC (CANDECOMP, CP): an array as a sum of rank-one components, by least squares.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    constraints : None, "nonnegative" or dict, default=None
        ``"nonnegative"`` applies to all modes. A dict maps a mode (its number, or its name for a
        ``DataArray``) to ``"nonnegative"``, ``"unimodal"`` (non-negative with one peak),
        ``"orthogonal"``, :class:`FixedColumns`, :class:`LinearBasis` or :class:`TiedTo`.
    missing_weight : "auto" or float, default="auto"
        Counts the missing cells as zeros of this weight, from 0 to 1 times that of an observed
        cell, so that no component can grow a spike in them. 0 is plain least squares. So is
        ``"auto"``, unless that leaves a component poorly determined; the weight is then the
        unexplained share of the sum of squares, and at most 0.03.
    alpha : float, default=0.0
        A ridge penalty: this share of each component's own sum of squares is added to the loss,
        so it does not depend on the units. It keeps components from growing and cancelling, and
        shrinks them by about that share. Try 1e-4 to 1e-2.
    init : {"dtld", "svd", "random"}, DTLDInitializer or list of ndarray, default="dtld"
        The first start; the others are random. ``"dtld"`` is the direct decomposition, with as
        many of the components as it can supply. A :class:`DTLDInitializer` is run with this
        estimator's ``n_components``. A list holds one ``(levels, n_components)`` factor per mode;
        labelled factors are matched with the labels of ``X``.
    n_init : int or "auto", default="auto"
        The number of starts. They run on a compressed copy of the array, and only the best are
        finished on the array itself. ``"auto"`` is 1 if ``init`` is a list, and 16 otherwise.
    solver : {"auto", "als", "lm"}, default="auto"
        Accelerated alternating least squares, Levenberg-Marquardt (for no constraint but
        non-negativity), or the first followed by the second where it is slow.
    max_iter : int, default=2000
        The most iterations of one start. With 0, the start is kept as the model.
    tol : float, default=1e-10
        A start has converged when two iterations in a row each gain less than this share of the
        loss.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.
    n_jobs : int, optional
        The number of joblib workers, each of which takes a group of starts. It never changes the
        answer.
    verbose : bool, default=False
        Whether to show a progress bar over the starts.

    Attributes
    ----------
    factors_ : list of ndarray of shape (levels, n_components)
        One factor per mode. Mode 0 carries the scale; other columns have unit length and their
        largest element positive. (If mode 0 may not change sign, the first mode that may carries
        the sign.) Components are sorted by size. A level with too few observed cells is NaN.
    components_ : ndarray of shape (n_components, J * K * ...)
        The unit patterns that a sample is a mixture of.
    sse_ : float
        The weighted residual sum of squares over the observed cells, without any penalty.
    missing_weight_ : float
        The weight that the missing cells had; 0 if there are none.
    explained_variance_ : float
        ``1 - sse_ / sum(X**2)``.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's own sum of squares as a share of that of ``X``. Components overlap, so
        the shares need not add up to ``explained_variance_``.
    n_iter_ : int
        The number of iterations of the best start.
    converged_ : bool
        False if the fit stopped at ``max_iter``, or because components grew without end.
    loss_curve_ : ndarray of shape (n_iter_,)
        The best start's loss after each iteration, penalties included; it never rises.
    start_losses_ : ndarray of shape (n_init,)
        Each start's last loss. Starts that met share theirs; one that fell far behind and was
        stopped keeps the loss that it had then.
    fixed_components_ : ndarray of shape (n_known,)
        The component that each column of a :class:`FixedColumns` constraint became.
    shape_ : tuple of int
        The shape of the training array.
    mode_names_, labels_ : tuple or None
        The name of each mode and the labels of its levels, if ``X`` was a ``DataArray``.

    Examples
    --------
    >>> from skmultiway import PARAFAC
    >>> from skmultiway.datasets import make_fluorescence
    >>> from skmultiway.metrics import factor_match_score
    >>> X, truth = make_fluorescence(n_components=3)
    >>> model = PARAFAC(3, constraints="nonnegative").fit(X)
    >>> factor_match_score(model, truth) > 0.99
    True
    """

    _format1_defaults: ClassVar = {"missing_weight": 0.0, "alpha": 0.0, "missing_weight_": 0.0}

    _streams = True

    missing_weight_: float
    fixed_components_: Array
    # Per mode: "free", "nonnegative", "unimodal", "orthogonal", "basis", "fixed" or "tied".
    _mode_constraints: tuple[str, ...]
    _nonnegative_modes: tuple[int, ...]

    def __init__(
        self,
        n_components: int = 2,
        *,
        constraints: Any = None,
        missing_weight: float | str = "auto",
        alpha: float = 0.0,
        init: Any = "dtld",
        n_init: int | str = "auto",
        solver: str = "auto",
        max_iter: int = 2000,
        tol: float = 1e-10,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.missing_weight = missing_weight
        self.alpha = alpha
        self.init = init
        self.n_init = n_init
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, cell_weight: Any = None) -> PARAFAC:
        """Fit the model to ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The array; NaN or a mask marks a missing cell. A memmap, or a Dask array chunked along
            the samples, is read block by block.
        y : None
            Ignored.
        cell_weight : array-like, optional
            Non-negative weights that broadcast to ``X``. The loss is the sum of weight times
            squared residual, so a cell's weight is ideally one over its variance. Labelled weights
            are matched with the names and labels of ``X``.

        Returns
        -------
        self
        """
        data = self._read(X)
        n_components = self._check_n_components(data.shape)
        conditions = self._check_constraints(data.labels, data.shape)
        max_iter = check_integer(self.max_iter, "max_iter", minimum=0)
        n_starts, rng = self._check_n_init(), make_generator(self.random_state)
        with limit_blas_threads(data.values.size <= tuning.SMALL_ARRAY):
            observed = self._observe(data, cell_weight, conditions.fewest_cells(n_components))
            observed = _streamable(data, observed, conditions, self.solver)
            _check_work(observed, n_components, n_starts, max_iter)
            init, findings = self._check_init(data, observed, conditions)
            settings = Settings(
                n_components,
                conditions,
                init,
                n_starts,
                self._check_solver(observed, conditions),
                max_iter,
                check_number(self.tol, "tol"),
                self.n_jobs,
                check_flag(self.verbose, "verbose"),
                check_number(self.alpha, "alpha", maximum=1e6) * observed.mean_weight,
            )
            fit, weight, loose = fit_with_missing_weight(
                observed, settings, self._check_missing_weight(), data.is_subset, rng
            )
            fitted, order, terms = self._describe(data, observed, fit.factors, conditions)
            terms.loose = np.broadcast_to(loose, n_components)[order]
            sse = residual_squares(observed, fit.factors) if weight or settings.ridge else None
        fitted |= fit_statistics(
            observed, fit.losses, fit.start_losses, fit.n_iter, fit.converged, sse
        )
        fitted.update(
            missing_weight_=weight,
            fixed_components_=np.argsort(order)[: conditions.n_known],
            _mode_constraints=conditions.names,
            _nonnegative_modes=tuple(m for m, c in enumerate(conditions.per_mode) if c.nonnegative),
            _cell_weighted=cell_weight is not None,
            _ignored_outliers=ignores_outliers(observed, fit.factors),
        )
        pairs = conditions.trading_pairs(n_components)
        self._conclude(
            data, observed, fitted, findings, terms=[terms], pairs=pairs, diverged=fit.diverged
        )
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        numbers = super()._peak_numbers(data, complete)
        if getattr(self, "solver", "auto") != "lm":  # "auto" takes only steps that are cheap
            return numbers
        return numbers + lm_numbers(data.shape, int(self.n_components))

    def _check_constraints(self, labels: Labels, shape: tuple[int, ...]) -> ParafacConditions:
        constraints = align_constraints(self.constraints, labels, shape)
        return check_constraints(constraints, shape, self.n_components, labels.mode_names)

    def _check_missing_weight(self) -> float | None:
        if isinstance(self.missing_weight, str) and self.missing_weight == "auto":
            return None
        return check_number(self.missing_weight, "missing_weight, unless 'auto',", maximum=1)

    def _is_nonnegative(self, mode: int) -> bool:
        return mode in self._nonnegative_modes

    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        with collect_findings():  # the order of the levels does not change the count
            conditions = self._check_constraints(Labels(getattr(self, "mode_names_", None)), shape)
        return super()._count_parameters(shape) - conditions.n_equalities(shape, self.n_components)

    def _check_n_init(self) -> int:
        one_will_do = not isinstance(self.init, str | DTLDInitializer) or self.max_iter == 0
        return check_n_init(self.n_init) or (1 if one_will_do else tuning.AUTO_STARTS)

    def _check_solver(self, observed: Observed, conditions: ParafacConditions) -> str:
        solver = check_choice(self.solver, "solver", ("auto", "als", "lm"))
        if solver == "lm":
            reason = why_not_lm(observed, conditions, int(self.n_components))
            if reason:
                raise MultiwayError(
                    f"solver='lm' does not apply here: {reason}. Use solver='auto'."
                )
        return solver

    def _check_init(
        self, data: Multiway, observed: Observed, conditions: ParafacConditions
    ) -> tuple[str | list[Array], list[Finding]]:
        """Return a start's name or ``(R, levels)`` factors in the blocks' units, and findings."""
        init, n_components = self.init, self.n_components
        if isinstance(init, str):
            return check_choice(init, "init", ("dtld", "svd", "random")), []
        if isinstance(init, DTLDInitializer):
            how = init._check_method(data)
            if reason := why_not_direct(data.shape, n_components, how.pair):
                text = f"{reason} PARAFAC goes on from other starts."
                return "dtld", [Finding("other", text, "Leave init at its default.")]
            start, findings = init._decompose(data, observed, n_components, how)
            # They concern the start, and do not count against the model that it leads to.
            warn_of(findings)
            return start.factors, []
        init = align_factors(init, data.labels, data.shape, "init", shared_columns=True)
        expected = [(length, n_components) for length in data.shape]
        found = [np.shape(factor) for factor in init] if isinstance(init, list | tuple) else init
        if not isinstance(found, list) or found != expected:
            raise MultiwayError(
                "init must be 'dtld', 'svd', 'random', a DTLDInitializer, or a list of factors of "
                f"shapes {expected}, such as another model's factors_; got {found!r}."
            )
        factors = [np.asarray(factor, dtype=np.float64) for factor in init]
        if any(np.isinf(factor).any() for factor in factors):
            raise MultiwayError("init contains infinity. Pass finite factors; NaN counts as 0.")
        units, lengths = zip(*(unit_columns(factor) for factor in factors), strict=True)
        rows = [np.where(np.isnan(unit.T), 0.0, unit.T) for unit in units]
        rows[0] = rows[0] * (np.prod(lengths, axis=0) / observed.scale)[:, None]
        if self.max_iter == 0 and not conditions.hold_for(rows):
            raise MultiwayError(
                "With max_iter=0, init is kept as the model, but it does not obey the constraints. "
                "Drop the constraints, or raise max_iter."
            )
        return rows, []


def _check_work(observed: Observed, n_components: int, n_starts: int, max_iter: int) -> None:
    if n_components <= _ALWAYS_TRIED or not max_iter:
        return
    sweeps = min(n_starts, tuning.AUTO_STARTS) * float(np.clip(max_iter, *_ITERATIONS))
    solves = 1 if observed.complete else np.mean(observed.shape)  # each level has its own
    if sweeps * solves * n_components**3 > _MOST_WORK:
        raise MultiwayError(
            f"n_components={n_components} with {n_starts} start(s) of up to {max_iter} iterations "
            f"could run for hours on X of shape {observed.shape}. Use fewer components, or Tucker3 "
            "to compress an array. With n_init=1 and a smaller max_iter, more components are tried."
        )


def _streamable(
    data: Multiway, observed: Observed, conditions: ParafacConditions, solver: Any
) -> Observed:
    """Bring the array into memory if a constraint couples its samples; refuse to for Dask."""
    if solver == "lm" and not (observed.nearly_complete or is_dask_array(data.values)):
        return data.in_memory(observed, "solver='lm'")
    if conditions.by_level(0) and not conditions.tied:
        return observed
    return data.in_memory(
        observed, "A TiedTo constraint, or one on mode 0 other than 'nonnegative',"
    )
