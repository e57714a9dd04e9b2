"""The ``constraints`` argument: its public forms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import public


@public("skmultiway.decomposition")
@dataclass(frozen=True, eq=False, repr=False)
class FixedColumns:
    """A constraint: some columns of the factor are known, up to a positive scale.

    In PARAFAC, ``fixed_components_`` says which component each known column became. If several
    modes have known columns, those at the same position belong to the same component. In a Tucker
    model, the known columns are the first components of their mode, in the order given.

    Parameters
    ----------
    columns : array-like of shape (levels, n_known) or (levels,)
        The known loadings, such as pure spectra.
    others : {None, "nonnegative", "unimodal"}, default=None
        The constraint on the remaining columns.

    Examples
    --------
    >>> from skmultiway import PARAFAC, FixedColumns
    >>> from skmultiway.datasets import make_fluorescence
    >>> X, truth = make_fluorescence(n_components=3)
    >>> known = truth[1][:, 2]
    >>> model = PARAFAC(3, constraints={1: FixedColumns(known)}).fit(X)
    >>> bool(abs(model.factors_[1][:, model.fixed_components_[0]] - known).max() < 1e-12)
    True
    """

    columns: Any
    others: str | None = None

    def __repr__(self) -> str:
        return f"FixedColumns(<shape {np.shape(self.columns)}>, others={self.others!r})"


@public("skmultiway.decomposition")
@dataclass(frozen=True, eq=False, repr=False)
class LinearBasis:
    """A constraint: every column of the factor is a linear combination of given columns.

    This is CANDELINC (Carroll, Pruzansky and Kruskal, 1980). A design matrix imposes a design on
    the scores; a basis of polynomials or splines gives smooth loadings.

    Parameters
    ----------
    basis : array-like of shape (levels, n_basis)
        The columns; only their span matters.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import PARAFAC, LinearBasis
    >>> X = np.random.default_rng(0).uniform(size=(6, 9, 5))
    >>> lines = np.vander(np.arange(9), 2)
    >>> model = PARAFAC(1, constraints={1: LinearBasis(lines)}).fit(X)
    >>> bool(np.allclose(np.diff(model.factors_[1][:, 0], 2), 0))
    True
    """

    basis: Any

    def __repr__(self) -> str:
        return f"LinearBasis(<shape {np.shape(self.basis)}>)"


@public("skmultiway.decomposition")
@dataclass(frozen=True)
class TiedTo:
    """A constraint: the mode has the same loadings as another, as in INDSCAL.

    The other mode may be free, non-negative or in a linear basis, and that then holds for both.
    Mode 0 still carries the scale, so its columns are multiples of its partner's.

    Parameters
    ----------
    mode : int or str
        The other mode.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import PARAFAC, TiedTo
    >>> rng = np.random.default_rng(0)
    >>> weights, points = rng.uniform(size=(5, 2)), rng.normal(size=(7, 2))
    >>> X = np.einsum("ir,jr,kr->ijk", weights, points, points)
    >>> model = PARAFAC(2, constraints={2: TiedTo(1)}).fit(X)
    >>> bool(np.allclose(model.factors_[1], model.factors_[2]))
    True
    """

    mode: int | str
