"""The Tucker models, which differ only in the modes that they reduce."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from skmultiway._data import Observed
from skmultiway._linalg.mode_products import reduced_modes
from skmultiway._utils import Array, check_mode, public
from skmultiway.decomposition._tucker.fibres import fibre_press, regress_fibres
from skmultiway.decomposition._tucker.reading import ReadableTucker


@public("skmultiway.decomposition")
class Tucker3(ReadableTucker):
    """Principal components of every mode, linked by a core (Kroonenberg and De Leeuw, 1979).

    The array may have any number of modes. A sample has one score per component of mode 0.

    Parameters
    ----------
    n_components : int or sequence of int, default=2
        The size of every mode, or of each. None may exceed its mode's length or the product of
        the others; see :func:`admissible_sizes`.
    constraints : None, "nonnegative" or dict, default=None
        "nonnegative" holds for the factors and the core. A dict gives reduced modes one of
        "nonnegative", "unimodal", :class:`FixedColumns` and :class:`LinearBasis`, and leaves the
        core free unless it has ``"core": "nonnegative"``. A factor whose axes are held by a side
        condition has unit columns, but is not orthogonal.
    core_mask : array-like of bool, optional
        Broadcast to ``core_``, whose entries stay zero where it is False. Components keep the
        places that it gives them, and are not sorted.
    init : {"hosvd", "random"} or list of arrays, default="hosvd"
        The first start. A list is laid out like ``factors_``.
    n_init : int or "auto", default="auto"
        The number of starts; those after ``init`` are random. "auto" adds some under
        side conditions, or if the first is slow to converge, and drops the losers early.
    max_iter : int, default=1000
        The most sweeps over the modes, for each start.
    tol : float, default=1e-8
        Stop when sweeps lower the residual sum of squares by less than this share of it.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.
    n_jobs : int, optional
        The number of starts that run at once. It does not change the result.
    verbose : bool, default=False
        Show a progress bar over the starts.

    Attributes
    ----------
    core_ : ndarray
        Of shape ``n_components``. Its slabs are orthogonal in every mode, the largest first.
    factors_ : list of ndarray of shape (n_levels, size)
        One per mode, orthonormal, with each column's largest element positive.
    components_ : ndarray of shape (n_scores, J * K * ...)
        The patterns that a sample is a mixture of, as unit rows; computed when asked for.
    sse_ : float
        The residual sum of squares over the observed cells.
    explained_variance_ : float
        ``1 - sse_ / sum(X**2)``.
    explained_variance_ratio_ : ndarray of shape (n_scores,)
        The part of it that goes with each row of ``components_``.
    n_iter_, converged_, loss_curve_ : int, bool, ndarray of shape (n_iter_,)
        The sweeps of the best start, and its residual sum of squares after each.
    start_losses_ : ndarray of shape (n_starts,)
        The residual sum of squares at which each start ended.
    shape_, mode_names_, labels_ : tuple
        The shape of the training array and, from a ``DataArray``, its modes and coordinates.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker3
    >>> X, _ = make_tucker((20, 15, 10), (4, 3, 2))
    >>> model = Tucker3((4, 3, 2)).fit(X)
    >>> model.core_.shape, model.transform(X).shape, model.explained_variance_ > 0.99
    ((4, 3, 2), (20, 4), True)
    """

    _format1_defaults: ClassVar = {"core_mask": None}

    def __init__(
        self,
        n_components: int | Sequence[int] = 2,
        *,
        constraints: str | Mapping[Any, Any] | None = None,
        core_mask: Any = None,
        init: str | Sequence[Array | None] = "hosvd",
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-8,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.core_mask = core_mask
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _reduced_modes(self, n_modes: int, names: Sequence[str] | None) -> list[int]:
        return list(range(n_modes))


@public("skmultiway.decomposition")
class Tucker2(ReadableTucker):
    """Principal components of all modes but one, whose levels each keep a slab of the core.

    If the samples are the free mode, a sample's scores are its slab of the core, flattened.

    Parameters
    ----------
    n_components : int or sequence of int, default=2
        The size of every reduced mode, or of each in order.
    free_mode : int or str, default=0
        The mode that is not reduced; for a ``DataArray``, its name will do.
    constraints : None, "nonnegative" or dict, default=None
        "nonnegative" holds for the factors and the core. A dict gives reduced modes one of
        "nonnegative", "unimodal", :class:`FixedColumns` and :class:`LinearBasis`, and leaves the
        core free unless it has ``"core": "nonnegative"``. A factor whose axes are held by a side
        condition has unit columns, but is not orthogonal.
    core_mask : array-like of bool, optional
        Broadcast to ``core_``, whose entries stay zero where it is False. Components keep the
        places that it gives them, and are not sorted.
    init : {"hosvd", "random"} or list of arrays, default="hosvd"
        The first start. A list is laid out like ``factors_``.
    n_init : int or "auto", default="auto"
        The number of starts; those after ``init`` are random. "auto" adds some under
        side conditions, or if the first is slow to converge, and drops the losers early.
    max_iter : int, default=1000
        The most sweeps over the modes, for each start.
    tol : float, default=1e-8
        Stop when sweeps lower the residual sum of squares by less than this share of it.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.
    n_jobs : int, optional
        The number of starts that run at once. It does not change the result.
    verbose : bool, default=False
        Show a progress bar over the starts.

    Attributes
    ----------
    core_ : ndarray
        As long as the array in the free mode, and of ``n_components`` in the others.
    factors_ : list of ndarray of shape (n_levels, size)
        One per mode, orthonormal and in principal-axes order; ``None`` for the free mode.
    components_ : ndarray of shape (n_scores, J * K * ...)
        The patterns that a sample is a mixture of, as unit rows; computed when asked for.
    sse_ : float
        The residual sum of squares over the observed cells.
    explained_variance_ : float
        ``1 - sse_ / sum(X**2)``.
    explained_variance_ratio_ : ndarray of shape (n_scores,)
        The part of it that goes with each row of ``components_``.
    n_iter_, converged_, loss_curve_ : int, bool, ndarray of shape (n_iter_,)
        The sweeps of the best start, and its residual sum of squares after each.
    start_losses_ : ndarray of shape (n_starts,)
        The residual sum of squares at which each start ended.
    shape_, mode_names_, labels_ : tuple
        The shape of the training array and, from a ``DataArray``, its modes and coordinates.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker2
    >>> X, _ = make_tucker((20, 15, 10), (4, 3, 2))
    >>> model = Tucker2((3, 2)).fit(X)
    >>> model.core_.shape, model.factors_[0], model.transform(X).shape
    ((20, 3, 2), None, (20, 6))
    """

    _format1_defaults: ClassVar = {"core_mask": None}

    def __init__(
        self,
        n_components: int | Sequence[int] = 2,
        *,
        free_mode: int | str = 0,
        constraints: str | Mapping[Any, Any] | None = None,
        core_mask: Any = None,
        init: str | Sequence[Array | None] = "hosvd",
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-8,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.free_mode = free_mode
        self.constraints = constraints
        self.core_mask = core_mask
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _reduced_modes(self, n_modes: int, names: Sequence[str] | None) -> list[int]:
        free = check_mode(self.free_mode, "free_mode", n_modes, names)
        return [mode for mode in range(n_modes) if mode != free]


@public("skmultiway.decomposition")
class Tucker1(ReadableTucker):
    """Principal components of one mode: the truncated SVD of the array unfolded along it.

    Unless that mode is the samples, a sample's scores are its slab of the core, flattened.

    Parameters
    ----------
    n_components : int, default=2
        The size of the reduced mode.
    mode : int or str, default=0
        The mode to reduce; for a ``DataArray``, its name will do.
    constraints : None, "nonnegative" or dict, default=None
        "nonnegative" holds for the factors and the core. A dict gives reduced modes one of
        "nonnegative", "unimodal", :class:`FixedColumns` and :class:`LinearBasis`, and leaves the
        core free unless it has ``"core": "nonnegative"``. A factor whose axes are held by a side
        condition has unit columns, but is not orthogonal.
    init : {"hosvd", "random"} or list of arrays, default="hosvd"
        The first start. A list is laid out like ``factors_``.
    n_init : int or "auto", default="auto"
        The number of starts; those after ``init`` are random. "auto" adds some under
        side conditions, or if the first is slow to converge, and drops the losers early.
    max_iter : int, default=1000
        The most sweeps over the modes, for each start.
    tol : float, default=1e-8
        Stop when sweeps lower the residual sum of squares by less than this share of it.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the random starts.
    n_jobs : int, optional
        The number of starts that run at once. It does not change the result.
    verbose : bool, default=False
        Show a progress bar over the starts.

    Attributes
    ----------
    core_ : ndarray
        Shaped like the array, but of ``n_components`` in the reduced mode.
    factors_ : list of ndarray of shape (n_levels, size)
        Orthonormal and in principal-axes order for the reduced mode; ``None`` for the others.
    components_ : ndarray of shape (n_scores, J * K * ...)
        The patterns that a sample is a mixture of, as unit rows; computed when asked for.
    sse_ : float
        The residual sum of squares over the observed cells.
    explained_variance_ : float
        ``1 - sse_ / sum(X**2)``.
    explained_variance_ratio_ : ndarray of shape (n_scores,)
        The part of it that goes with each row of ``components_``.
    n_iter_, converged_, loss_curve_ : int, bool, ndarray of shape (n_iter_,)
        The sweeps of the best start, and its residual sum of squares after each.
    start_losses_ : ndarray of shape (n_starts,)
        The residual sum of squares at which each start ended.
    shape_, mode_names_, labels_ : tuple
        The shape of the training array and, from a ``DataArray``, its modes and coordinates.

    Examples
    --------
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker1
    >>> X, _ = make_tucker((20, 15, 10), (4, 3, 2))
    >>> Tucker1(3, mode=1).fit(X).core_.shape
    (20, 3, 10)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        mode: int | str = 0,
        constraints: str | Mapping[Any, Any] | None = None,
        init: str | Sequence[Array | None] = "hosvd",
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-8,
        sample_shape: tuple[int, ...] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.mode = mode
        self.constraints = constraints
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_shape = sample_shape
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _reduced_modes(self, n_modes: int, names: Sequence[str] | None) -> list[int]:
        return [check_mode(self.mode, "mode", n_modes, names)]

    def _fibre_model(self, n_samples: int) -> tuple[Array, int, bool]:
        """Along any mode but the samples, each fibre is a regression of its own."""
        (mode,) = reduced_modes(self.factors_)
        self._check_room_to_regress(n_samples, *self.factors_[mode].T.shape)
        return self.factors_[mode].astype(np.float64), mode, self._is_nonnegative(0)

    def _regress_on_patterns(self, observed: Observed) -> Array:
        if self.factors_[0] is not None:
            return super()._regress_on_patterns(observed)
        return regress_fibres(observed, *self._fibre_model(observed.shape[0]))

    def _sample_errors(self, observed: Observed) -> tuple[Array, Array]:
        if self.factors_[0] is not None:
            return super()._sample_errors(observed)
        press = fibre_press(observed, *self._fibre_model(observed.shape[0]))
        return press, observed.sample_squares()
