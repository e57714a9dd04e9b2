"""Simulated spectra with reference concentrations."""

from collections.abc import Sequence
from typing import Any

from skmultiway._utils import Array, check_integer, public
from skmultiway.datasets._fluorescence import make_fluorescence
from skmultiway.exceptions import MultiwayError


@public("skmultiway.datasets")
def make_calibration(
    shape: Sequence[int] = (40, 51, 25),
    n_components: int = 4,
    *,
    n_targets: int = 1,
    noise: float = 0.05,
    scatter: bool = False,
    as_dataarray: bool = False,
    random_state: Any = 0,
) -> tuple[Any, Array]:
    """Simulate the mixtures of :func:`make_fluorescence`, with some concentrations to predict.

    Parameters
    ----------
    shape, n_components, noise, scatter, as_dataarray, random_state
        As for :func:`make_fluorescence`.
    n_targets : int, default=1
        The number of analytes. They are the weakest fluorophores, and the others interfere.

    Returns
    -------
    X : ndarray or DataArray of shape (n_samples, n_emission, n_excitation)
        The intensities.
    y : ndarray of shape (n_samples,), or (n_samples, n_targets) for several
        The concentrations, each with a mean of 1.

    Examples
    --------
    >>> from skmultiway.datasets import make_calibration
    >>> X, y = make_calibration(n_targets=2)
    >>> X.shape, y.shape
    ((40, 51, 25), (40, 2))
    """
    X, (scores, *_) = make_fluorescence(
        shape,
        n_components,
        noise=noise,
        scatter=scatter,
        as_dataarray=as_dataarray,
        random_state=random_state,
    )
    if check_integer(n_targets, "n_targets") > n_components:
        raise MultiwayError(
            f"n_targets must be at most n_components={n_components}; got {n_targets}."
        )
    y = (scores / scores.mean(axis=0))[:, -n_targets:]
    return X, y if n_targets > 1 else y[:, 0]
