"""What an analyst reads from a fitted Tucker model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.mode_products import square_shares
from skmultiway._linalg.products import mode_product, unfold
from skmultiway._utils import (
    Array,
    check_mode,
    check_modes,
    format_table,
    is_integer,
    is_sequence,
    public,
)
from skmultiway.decomposition._tucker.interface import TuckerInterface
from skmultiway.decomposition._tucker.model import BaseTucker
from skmultiway.decomposition._tucker.problem import level_squares
from skmultiway.exceptions import MultiwayError

_ROWS_SHOWN = 10


@public("skmultiway.decomposition")
@dataclass(frozen=True, eq=False, repr=False)
class CoreShares:
    """The entries of a core with their shares of the data's sum of squares, largest first.

    Attributes
    ----------
    indices : ndarray of shape (n_entries, n_modes)
        Where each entry stands in ``core_``.
    values : ndarray of shape (n_entries,)
        The entries.
    shares : ndarray of shape (n_entries,)
        Their shares, which add up to ``explained_variance_``.
    cumulative : ndarray of shape (n_entries,)
        The running total of the shares.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.decomposition import Tucker3
    >>> X = np.zeros((2, 2, 2))
    >>> X[0, 0, 0], X[1, 1, 1] = 4, 3
    >>> Tucker3(2).fit(X).core_shares().shares[:2].round(2)
    array([0.64, 0.36])
    """

    indices: Array
    values: Array
    shares: Array
    cumulative: Array

    def __repr__(self) -> str:
        names = [str(tuple(index)) for index in self.indices[:_ROWS_SHOWN].tolist()]
        rows = zip(names, self.values, self.shares, self.cumulative, strict=False)
        cells = [[n, f"{v:.4g}", f"{s:.2%}", f"{c:.2%}"] for n, v, s, c in rows]
        lines = format_table([["entry", "value", "share", "cumulative"], *cells])
        if len(self.values) > _ROWS_SHOWN:
            lines.append(f"and {len(self.values) - _ROWS_SHOWN} smaller entries")
        return "\n".join(lines)


class ReadableTucker(BaseTucker):
    """The methods that interpret a fit."""

    _interface = TuckerInterface

    def _require_orthonormal(self, needed_by: str) -> None:
        check_is_fitted(self)
        if not self._orthonormal:
            raise MultiwayError(
                f"{needed_by} needs orthonormal factors that are free to rotate. Those of this "
                f"{type(self).__name__} are held by side conditions, or were rotated obliquely. "
                "Fit without constraints and core_mask, or read factors_ and core_ as they are."
            )

    def _mode(self, mode: Any) -> int:
        return check_mode(mode, "mode", len(self.shape_), self.mode_names_)

    def core_shares(self) -> CoreShares:
        """Return the share of the sum of squares that each core entry explains, largest first.

        With missing cells, ``explained_variance_`` is divided in proportion to the squared entries.

        Returns
        -------
        CoreShares
            With ``indices``, ``values``, ``shares`` and ``cumulative``; it prints as a table.
        """
        self._require_orthonormal("core_shares")
        shares = square_shares(self.core_).reshape(-1) * self.explained_variance_
        order = np.argsort(-shares, kind="stable")
        order = order[~np.isnan(self.core_.reshape(-1)[order])]
        indices = np.column_stack(np.unravel_index(order, self.core_.shape))
        values = self.core_.reshape(-1)[order]
        return CoreShares(indices, values, shares[order], np.cumsum(shares[order]))

    def component_shares(self, mode: int | str) -> Array:
        """Return the share of the sum of squares that each component of a mode explains.

        Parameters
        ----------
        mode : int or str
            The mode. In one that is not reduced, each level stands for a component.

        Returns
        -------
        ndarray of shape (n_components of the mode,)
            In every mode the shares add up to ``explained_variance_``.
        """
        self._require_orthonormal("component_shares")
        shares = unfold(square_shares(self.core_), self._mode(mode)).sum(axis=1)
        return shares * self.explained_variance_

    def level_fit(self, X: Any, mode: int | str) -> Array:
        """Return the share of each level's own sum of squares that the model explains.

        Parameters
        ----------
        X : array-like of shape (n_samples, J, K, ...)
            The array that the model was fitted to.
        mode : int or str
            The mode.

        Returns
        -------
        ndarray of shape (n_levels,)
            ``1 - sse / sum(slab**2)`` over the observed cells; 1 for a slab of zeros, and NaN for
            a level with NaN loadings.
        """
        observed = self._read_training(X).observed()
        axis = self._mode(mode)
        core, factors = self._parts()
        residual, total = level_squares(observed, core / observed.scale, factors, axis)
        fit = 1 - np.divide(residual, total, out=np.zeros(len(total)), where=total > 0)
        return np.where(self._unfitted_levels(axis), np.nan, fit)

    def average_matrix(self, modes: Sequence[int | str] = (-2, -1)) -> Array:
        """Return the "average" matrix of two modes (Kroonenberg and De Leeuw, 1979).

        It is their factors times the core averaged over the levels of the other modes, which is
        the mean of the fitted array over those modes.

        Parameters
        ----------
        modes : pair of int or str, default=(-2, -1)
            The modes of the rows and of the columns.

        Returns
        -------
        ndarray of shape (n_levels of modes[0], n_levels of modes[1])
        """
        rows, columns, plane = self._plane(modes, None)
        return _levels(columns, _levels(rows, plane).T).T.astype(self._dtype)

    def joint_coordinates(
        self,
        modes: Sequence[int | str] = (-2, -1),
        *,
        component: int | Sequence[int] | None = None,
    ) -> tuple[Array, Array]:
        """Return the levels of two modes as points in one space, for a joint plot.

        The inner product of two points is their cell in a plane of the model. The axes are the
        plane's singular vectors, largest first, and both sets of points have the same mean square.

        Parameters
        ----------
        modes : pair of int or str, default=(-2, -1)
            The two modes to place.
        component : int or sequence of int, optional
            The plane of the core: a component of each other mode, or a level of one that is not
            reduced. By default, the plane of :meth:`average_matrix`.

        Returns
        -------
        first, second : ndarray of shape (n_levels, n_axes)
            The points of each mode; ``n_axes`` is the smaller of their two sizes.
        """
        self._require_orthonormal("joint_coordinates")
        rows, columns, plane = self._plane(modes, component)
        left, values, right = np.linalg.svd(np.nan_to_num(plane), full_matrices=False)
        first, second = _levels(rows, left), _levels(columns, right.T)
        first[np.isnan(_levels(rows, plane)).all(axis=1)] = np.nan
        second[np.isnan(_levels(columns, plane.T)).all(axis=1)] = np.nan
        balance = (np.isfinite(first[:, 0]).sum() / np.isfinite(second[:, 0]).sum()) ** 0.25
        stretch = np.sqrt(values) * column_signs(first)
        first, second = first * stretch * balance, second * stretch / balance
        return first.astype(self._dtype), second.astype(self._dtype)

    def _plane(self, modes: Any, component: Any) -> tuple[Array | None, Array | None, Array]:
        """Return the factors of two modes, and the matrix that links them."""
        check_is_fitted(self)
        core, factors = self._parts()
        pair = check_modes(modes, "modes", core.ndim, self.mode_names_)
        if len(pair) != 2:
            raise MultiwayError(f"modes must be two modes, such as (1, 2); got {modes!r}.")
        others = [mode for mode in range(core.ndim) if mode not in pair]
        if component is None:
            for mode in others:
                if (factor := factors[mode]) is not None:
                    core = mode_product(core, np.nanmean(factor, axis=0)[None], mode)
        planes = np.moveaxis(core, pair, (-2, -1))
        if component is None:
            mean = np.ma.masked_invalid(planes.reshape(-1, *planes.shape[-2:])).mean(axis=0)
            return factors[pair[0]], factors[pair[1]], np.ma.filled(mean, np.nan)
        index = tuple(component) if is_sequence(component) else (component,)
        limits = planes.shape[:-2]
        if len(index) != len(limits) or not all(
            is_integer(i) and 0 <= i < n for i, n in zip(index, limits, strict=True)
        ):
            raise MultiwayError(
                f"component must give one index, from 0, for each of the modes {tuple(others)}, "
                f"whose sides of the core are {limits}; got {component!r}."
            )
        if np.isnan(planes[index]).all():
            raise MultiwayError(
                f"The core is NaN at component={component!r}, a level with too few observed "
                "cells. Choose another."
            )
        return factors[pair[0]], factors[pair[1]], planes[index]


def _levels(factor: Array | None, matrix: Array) -> Array:
    """Replace the components on the rows by their levels, in a new array."""
    return matrix.copy() if factor is None else factor @ matrix
