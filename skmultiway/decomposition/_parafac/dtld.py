"""The direct trilinear decomposition as an estimator."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

import numpy as np

from skmultiway._data import Multiway, Observed
from skmultiway._utils import (
    FLATTENED_SAMPLES,
    Array,
    Finding,
    check_choice,
    check_flag,
    check_mode,
    limit_blas_threads,
    public,
)
from skmultiway.decomposition._base import fit_statistics
from skmultiway.decomposition._parafac.direct import (
    DirectFit,
    DirectMethod,
    choose_pair,
    direct_fit,
    why_not_direct,
)
from skmultiway.decomposition._parafac.interface import DirectInterface
from skmultiway.decomposition._parafac.model import BaseMultilinear
from skmultiway.decomposition._parafac.tuning import SMALL_ARRAY
from skmultiway.exceptions import MultiwayError


@public("skmultiway.decomposition")
class DTLDInitializer(BaseMultilinear):
    """The direct trilinear decomposition: a PARAFAC model from one eigenproblem.

    It is exact for noise-free data, and otherwise a good start for :class:`PARAFAC`. Two modes
    must have linearly independent loadings, and the rest no two proportional ones. The result is
    taken after one cycle of alternating least squares.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    method : {"auto", "slabs", "svd", "power"}, default="auto"
        ``"slabs"`` tries every slab and keeps the best (Leurgans, Ross and Abel, 1993). ``"svd"``
        uses the two leading singular vectors of the slab mode (Sanchez and Kowalski, 1990).
        ``"power"`` uses the mean square of the slabs (Sands and Young, 1980). ``"auto"``
        compresses the array, and keeps the best of the ``"svd"`` pencil and three more.
    slab_mode : "auto", int or str, default="auto"
        The mode that numbers the slabs. The two longest of the others span them. Any further
        modes are merged with ``slab_mode``, in C order. ``"auto"`` takes the shortest mode.
    symmetric : bool, default=False
        Whether the slabs are symmetric, so that two modes share their loadings.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.

    Attributes
    ----------
    factors_ : list of ndarray of shape (levels, n_components)
        One factor per mode, in the convention of :class:`PARAFAC`, whose other attributes are
        here too.
    slab_modes_ : tuple of int
        The modes that number the slabs.
    eigenvalues_ : ndarray of shape (n_slabs, n_components)
        With ``method="slabs"``: each slab's eigenvalues, largest first; NaN if any is complex.
    imaginary_ratios_ : ndarray of shape (n_slabs,)
        With ``method="slabs"``: the largest ``abs(imaginary part / real part)`` among each slab's
        eigenvalues; 0 if all are real.
    best_slab_ : int
        With ``method="slabs"``: the slab that was kept, counted from 0.
    slab_losses_ : ndarray of shape (n_slabs, 3)
        With ``method="slabs"``: the sums of squares SS1 (third mode from the diagonals), SS2 (by
        regression) and SS3 (after the cycle); NaN where the eigenvalues are complex.

    Examples
    --------
    >>> from skmultiway import DTLDInitializer
    >>> from skmultiway.datasets import make_parafac
    >>> X, truth = make_parafac(n_components=3, noise=0)
    >>> round(DTLDInitializer(3).fit(X).explained_variance_, 10)
    1.0
    """

    slab_modes_: tuple[int, ...]
    eigenvalues_: Array
    imaginary_ratios_: Array
    best_slab_: int
    slab_losses_: Array
    _interface = DirectInterface

    def __init__(
        self,
        n_components: int = 2,
        *,
        method: str = "auto",
        slab_mode: int | str = "auto",
        symmetric: bool = False,
        sample_shape: tuple[int, ...] | None = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.slab_mode = slab_mode
        self.symmetric = symmetric
        self.sample_shape = sample_shape

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "eigenvalues_" in state:  # format 1 kept no complex eigenvalue, so its ratio is unknown
            ratios = np.where(np.isnan(state["eigenvalues_"][:, 0]), np.nan, 0.0)
            state = {"imaginary_ratios_": ratios, **state}
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None) -> DTLDInitializer:
        """Decompose ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...) or Cells
            The array, in memory. Missing cells are filled, for the eigenproblem only, from the
            fit with one component fewer; ``method="auto"`` then fills them once more, from the
            fit with all components.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        data = self._read(X)
        n_components = self._check_n_components(data.shape)
        how = self._check_method(data)
        conditions = how.conditions(data.ndim)
        if reason := why_not_direct(data.shape, n_components, how.pair):
            raise MultiwayError(
                f"{reason} Use fewer components or another slab_mode, or use PARAFAC."
            )
        with limit_blas_threads(data.values.size <= SMALL_ARRAY):
            observed = self._observe(data, None, conditions.fewest_cells(n_components))
            fit, findings = self._decompose(data, observed, n_components, how)
            fitted, _, terms = self._describe(data, observed, fit.factors, conditions)
        loss = fit.losses[fit.best, 2:]
        fitted |= fit_statistics(observed, loss, loss, n_iter=1, converged=True)
        fitted["slab_modes_"] = tuple(mode for mode in range(data.ndim) if mode not in how.pair)
        if how.method == "slabs":
            fitted |= _slab_attributes(fit, n_components, observed.scale)
        pairs = conditions.trading_pairs(n_components)
        self._conclude(data, observed, fitted, findings, terms=[terms], pairs=pairs)
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        copies = 1.5 if complete else 4.5  # the slabs in their order, and with their gaps filled
        return copies * math.prod(data.shape) + super()._peak_numbers(data, complete)

    def _count_parameters(self, shape: tuple[int, ...]) -> int:
        count = super()._count_parameters(shape)
        if not self.symmetric or len(shape) < 3:
            return count
        shared = max((n for n in shape if shape.count(n) > 1), default=1)
        return count - self.n_components * (shared - 1)

    def _check_method(self, data: Multiway) -> DirectMethod:
        method = check_choice(self.method, "method", ("auto", "slabs", "svd", "power"))
        data.check_in_memory("DTLDInitializer")
        slab_mode = None
        if not (isinstance(self.slab_mode, str) and self.slab_mode == "auto"):
            slab_mode = check_mode(self.slab_mode, "slab_mode", data.ndim, data.labels.mode_names)
            if data.ndim == 2:
                raise MultiwayError(f"slab_mode needs three modes. {FLATTENED_SAMPLES}")
        if not check_flag(self.symmetric, "symmetric"):
            return DirectMethod(method, choose_pair(data.shape, slab_mode), refill=method == "auto")
        array = data.to_array("DTLDInitializer")
        for pair in reversed(list(combinations(range(data.ndim), 2))):
            if data.ndim > 2 and slab_mode not in pair and _is_symmetric(array, *pair):
                return DirectMethod(method, pair, symmetric=True, refill=method == "auto")
        raise MultiwayError(
            f"symmetric=True needs symmetric slabs, but X of shape {data.shape} has none for "
            f"slab_mode={self.slab_mode!r}. Average each slab with its transpose, or use "
            "PARAFAC(constraints={2: TiedTo(1)})."
        )

    def _decompose(
        self, data: Multiway, observed: Observed, n_components: int, how: DirectMethod
    ) -> tuple[DirectFit, list[Finding]]:
        """Run the method, and say which of its conditions the data break."""
        observed = data.in_memory(observed, "DTLDInitializer")
        fit = direct_fit(observed, n_components, how, detail=how.method == "slabs")
        if fit.rank < n_components:
            text = (
                f"X spans only {fit.rank} independent directions in mode {how.pair[0]} or "
                f"{how.pair[1]}, so the direct decomposition finds no more components than that, "
                f"and the other {n_components - fit.rank} are surplus or arbitrary."
            )
            remedy = "Use fewer components or another slab_mode, or use PARAFAC."
            return fit, [Finding("not_determined", text, remedy)]
        if not fit.real.any():
            what = "every slab" if how.method == "slabs" else f"method={how.method!r}"
            text = (
                f"The eigenvalues of {what} are complex, as happens with noise or with too many "
                "components. The result comes from the real and imaginary parts of the conjugate "
                "pairs."
            )
            remedy = "Use it as a start for PARAFAC, or use fewer components."
            return fit, [Finding("other", text, remedy)]
        return fit, []


def _is_symmetric(array: Array, first: int, second: int) -> bool:
    if array.shape[first] != array.shape[second]:
        return False
    gaps = np.abs(array - array.swapaxes(first, second))
    return not (gaps > 1e-6 * np.fmax.reduce(np.abs(array), axis=None)).any()


def _slab_attributes(fit: DirectFit, n_components: int, scale: float) -> dict[str, Any]:
    eigenvalues = np.full((len(fit.real), n_components), np.nan)
    eigenvalues[fit.real, : fit.rank] = -np.sort(-fit.eigenvalues[fit.real].real, axis=1)
    imaginary, real = np.abs(fit.eigenvalues.imag), np.abs(fit.eigenvalues.real)
    with np.errstate(over="ignore", divide="ignore"):
        ratios = np.divide(imaginary, real, out=np.zeros(real.shape), where=imaginary > 0)
        losses = np.where(fit.real[:, None], fit.losses, np.nan) * scale * scale
    return {
        "eigenvalues_": eigenvalues,
        "imaginary_ratios_": ratios.max(axis=1),
        "best_slab_": fit.best,
        "slab_losses_": losses,
    }
