"""The ``constraints`` argument of PARAFAC: its public forms, and their check."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import orth

from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, check_mode, public
from skmultiway.decomposition._parafac.conditions import Conditions
from skmultiway.decomposition._parafac.constraints import (
    FREE,
    Basis,
    Constraint,
    Fixed,
    Nonnegative,
    Orthogonal,
    Unimodal,
)

_NAMED = {"nonnegative": Nonnegative, "unimodal": Unimodal, "orthogonal": Orthogonal}
_ALLOWED = (
    "constraints is None, 'nonnegative' (all modes), or a dict from mode to one of None, "
    "'nonnegative', 'unimodal', 'orthogonal', FixedColumns(columns), LinearBasis(basis) and "
    "TiedTo(mode), such as {0: 'nonnegative', 1: 'unimodal'}."
)


@public("skmultiway.decomposition")
@dataclass(frozen=True, eq=False, repr=False)
class FixedColumns:
    """A constraint: some columns of the factor are known, up to a positive scale.

    The fitted model's ``fixed_components_`` says which component each known column became. If
    several modes have known columns, those at the same position belong to the same component.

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


def check_constraints(
    constraints: Any, shape: tuple[int, ...], n_components: int, names: tuple[str, ...] | None
) -> Conditions:
    """Turn the user's ``constraints`` into the solver's, or say what is wrong with them."""
    if constraints is None:
        return Conditions.none(len(shape))
    if isinstance(constraints, str) and constraints == "nonnegative":
        return Conditions((Nonnegative(),) * len(shape))
    if not isinstance(constraints, Mapping):
        raise ValueError(f"constraints={constraints!r} is not understood. {_ALLOWED}")
    given = {
        check_mode(m, "A key of constraints", len(shape), names): c for m, c in constraints.items()
    }
    if len(given) < len(constraints):
        raise ValueError("constraints names a mode twice. Give each mode one constraint.")
    per_mode = [
        _constraint(given.get(mode), mode, length, n_components)
        for mode, length in enumerate(shape)
    ]
    if all(isinstance(constraint, Fixed) for constraint in per_mode):
        raise ValueError("FixedColumns in every mode leaves nothing to fit. Leave one mode free.")
    ties = {
        (mode, check_mode(constraint.mode, "The mode of TiedTo", len(shape), names))
        for mode, constraint in given.items()
        if isinstance(constraint, TiedTo)
    }
    if not ties:
        return Conditions(tuple(per_mode))
    follower, leader = _check_tie(ties, shape, per_mode)
    per_mode[follower] = per_mode[leader]
    return Conditions(tuple(per_mode), (min(follower, leader), max(follower, leader)))


def _constraint(given: Any, mode: int, length: int, n_components: int) -> Constraint:
    if given is None or isinstance(given, TiedTo):
        return FREE
    if isinstance(given, str) and given in _NAMED:
        if given == "orthogonal" and length < n_components:
            raise ValueError(
                f"Mode {mode} has {length} levels, too few for {n_components} orthogonal "
                "components. Use fewer components, or make another mode orthogonal."
            )
        return _NAMED[given]()
    if isinstance(given, LinearBasis):
        basis = _columns(given.basis, "LinearBasis", mode, length)
        return Basis(orth(basis, rcond=1e-12).T)
    if isinstance(given, FixedColumns):
        columns = _columns(given.columns, "FixedColumns", mode, length)
        if columns.shape[1] > n_components:
            raise ValueError(
                f"FixedColumns has {columns.shape[1]} columns for mode {mode}, but n_components is "
                f"{n_components}. Raise n_components: it counts the known components too."
            )
        if given.others not in (None, "nonnegative", "unimodal"):
            raise ValueError(
                "The other columns of FixedColumns can be None, 'nonnegative' or 'unimodal'; got "
                f"others={given.others!r}."
            )
        return Fixed(columns.T, _constraint(given.others, mode, length, n_components))
    raise ValueError(f"The constraint {given!r} on mode {mode} is not understood. {_ALLOWED}")


def _columns(given: Any, name: str, mode: int, length: int) -> Array:
    columns = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != length or not columns.size:
        raise ValueError(
            f"{name} for mode {mode} needs shape ({length}, n_columns), one row per level; got "
            f"{np.shape(given)}."
        )
    if not np.isfinite(columns).all() or not columns.any(axis=0).all():
        raise ValueError(
            f"{name} for mode {mode} has NaN, infinity or a column of zeros. Give every level a "
            "value, and drop empty columns."
        )
    return unit_columns(columns)[0]


def _check_tie(
    ties: set[tuple[int, int]], shape: tuple[int, ...], per_mode: list[Constraint]
) -> tuple[int, int]:
    follower, leader = min(ties)
    if len({frozenset(tie) for tie in ties}) > 1 or follower == leader or len(shape) < 3:
        raise ValueError(
            "TiedTo joins one pair of different modes, in an array that has a third mode; got "
            f"{sorted(ties)} for shape {shape}."
        )
    if shape[follower] != shape[leader]:
        raise ValueError(
            f"Modes {leader} and {follower} can only be tied with the same levels, but they "
            f"have {shape[leader]} and {shape[follower]}."
        )
    if not (per_mode[leader] is FREE or isinstance(per_mode[leader], Nonnegative | Basis)):
        raise ValueError(
            f"Mode {leader} is tied to mode {follower}, so its own constraint can only be None, "
            "'nonnegative' or LinearBasis(basis)."
        )
    return follower, leader
