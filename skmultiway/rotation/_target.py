"""Loadings as near as they can be to given ones."""

import copy
from typing import Any

import numpy as np

from skmultiway._data import align_factor
from skmultiway._linalg.conventions import column_signs
from skmultiway._linalg.products import polar, unit_columns
from skmultiway._utils import Array, check_flag, check_mode, public
from skmultiway.decomposition._interface import ModelInterface
from skmultiway.decomposition._wrappers import find_model
from skmultiway.exceptions import MultiwayError
from skmultiway.rotation._procrustes import oblique_turn, orthogonal_turn
from skmultiway.rotation._rotate import check_has_loadings, ending_in

_NAME = "rotate_to_target"


@public("skmultiway.rotation")
def rotate_to_target(model: Any, mode: int | str, target: Any, *, oblique: bool = False) -> Any:
    """Return a copy of a Tucker model, with one mode's loadings rotated towards a target.

    The rotation minimises the sum of squared differences over the specified entries, and may
    reflect. The core is rotated back, so the fit does not change.

    Parameters
    ----------
    model : Tucker1, Tucker2 or Tucker3
        Fitted, or a ``Pipeline`` or search that ends in one. It is not changed. No side condition
        may hold the axes of ``mode``.
    mode : int or str
        The mode to rotate.
    target : array-like of shape (n_levels, n_components)
        The wanted loadings, with NaN where any value will do. The rows of a labelled target are
        matched with the labels of the mode.
    oblique : bool, default=False
        Whether the columns may be correlated. Each then takes the scale of its target, or unit
        length if only zeros are specified. Otherwise they are orthonormal.

    Returns
    -------
    Tucker1, Tucker2, Tucker3 or Pipeline
        As from :func:`rotate`, but with the components in the order of the target's columns. One
        whose sign the target leaves open has its largest loading positive.

    Examples
    --------
    Put the first axis through level 4:

    >>> import numpy as np
    >>> from skmultiway.datasets import make_tucker
    >>> from skmultiway.decomposition import Tucker3
    >>> from skmultiway.rotation import rotate_to_target
    >>> model = Tucker3(2).fit(make_tucker(n_components=2)[0])
    >>> target = np.full(model.factors_[1].shape, np.nan)
    >>> target[4] = 1, 0
    >>> rotated = rotate_to_target(model, 1, target)
    >>> bool(abs(rotated.factors_[1][4, 1]) < 1e-12)
    True
    >>> np.allclose(rotated.reconstruct(), model.reconstruct())
    True
    """
    found = find_model(model, _NAME, "core")
    whole, factors = ending_in(found.estimator, model, _NAME), found.factors()
    mode = check_mode(mode, "mode", len(factors), found.labels.mode_names)
    check_has_loadings(found, mode, "mode")
    factor, fitted = factors[mode], found.fitted_levels()[mode]
    wanted = _check_target(target, found, mode)
    # The nearest orthonormal columns, since an earlier rotation may have been oblique.
    basis = polar(unit_columns(factor[fitted])[0])
    if check_flag(oblique, "oblique"):
        turn = oblique_turn(basis, wanted)
        _check_regular(turn, wanted, np.finfo(found.estimator.core_.dtype).eps)
    else:
        turn = orthogonal_turn(basis, wanted)
    loadings = basis @ turn
    factor[fitted] = loadings * np.where(
        np.nan_to_num(wanted).any(axis=0), 1, column_signs(loadings)
    )
    return copy.deepcopy(whole, {id(found.estimator): found.with_factor(mode, factor, _NAME)})


def _check_target(target: Any, model: ModelInterface, mode: int) -> Array:
    """Return the target's rows for the levels that have loadings."""
    target = align_factor(target, model.labels, model.estimator.shape_, mode, "target")
    wanted = np.ma.filled(np.ma.asarray(target, dtype=np.float64), np.nan)
    wanted = wanted[:, None] if wanted.ndim == 1 else wanted
    if wanted.shape != (needed := model.factors()[mode].shape):
        raise MultiwayError(
            f"target needs the shape {needed} of the loadings of {model.labels.name_mode(mode)}; "
            f"got {np.shape(target)}. Fill it with NaN where any value will do."
        )
    wanted = wanted[model.fitted_levels()[mode]]
    if np.isnan(wanted).all() or (np.abs(wanted) > 1e100).any():
        raise MultiwayError(
            "target must give at least one value for a level that has loadings, and none that is "
            "infinite or beyond 1e100. Use NaN only where any value will do."
        )
    return wanted


def _check_regular(turn: Array, wanted: Array, precision: float) -> None:
    """Refuse columns so nearly dependent that the core could not make up for them."""
    columns, lengths = unit_columns(turn)
    limit = precision ** (1 / 3)
    reached = lengths > limit * unit_columns(wanted)[1]
    if not reached.all() or np.linalg.svd(columns, compute_uv=False)[-1] < limit:
        raise MultiwayError(
            "The loadings nearest to target are linearly dependent, so they cannot give the same "
            "fit. Give each column a target of its own that the loadings can approach, or use "
            "oblique=False."
        )
