"""Simulated fluorescence with foreign samples and spiked cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._utils import Array, make_generator, public
from skmultiway.datasets._common import check_fraction
from skmultiway.datasets._fluorescence import make_fluorescence


@public("skmultiway.datasets")
def make_outliers(
    shape: Sequence[int] = (30, 51, 25),
    n_components: int = 3,
    *,
    foreign: float = 0.2,
    spikes: float = 0.02,
    noise: float = 0.05,
    scatter: bool = False,
    as_dataarray: bool = False,
    random_state: Any = 0,
) -> tuple[Any, list[Array], Array, Array]:
    """Simulate the mixtures of :func:`make_fluorescence`, and spoil some samples and cells.

    Parameters
    ----------
    shape, n_components, noise, scatter, as_dataarray, random_state
        As for :func:`make_fluorescence`.
    foreign : float, default=0.2
        The share of the samples that also hold a fluorophore of their own, whose peak is from one
        to three times as high as that of a typical sample.
    spikes : float, default=0.02
        The share of the cells that are raised by one to five times that height.

    Returns
    -------
    X : ndarray or DataArray of shape (n_samples, n_emission, n_excitation)
        The intensities.
    factors : list of three ndarray of shape (n_levels, n_components)
        The true model, without what spoils it.
    foreign : ndarray of bool, of shape (n_samples,)
        The foreign samples.
    spikes : ndarray of bool, shaped like ``X``
        The spiked cells.

    Examples
    --------
    >>> from skmultiway.datasets import make_outliers
    >>> X, factors, foreign, spikes = make_outliers()
    >>> print(foreign.sum(), f"{spikes.mean():.0%}")
    6 2%
    """
    shares = check_fraction(foreign, "foreign"), check_fraction(spikes, "spikes")
    rng = make_generator(random_state)
    options = {"noise": noise, "scatter": scatter, "as_dataarray": as_dataarray}
    X, factors = make_fluorescence(shape, n_components, random_state=rng, **options)  # type: ignore[arg-type]
    values = np.asarray(X)  # a view, also of a DataArray
    height = np.median(np.nanmax(values, axis=(1, 2)))
    samples = rng.permutation(len(values)) < round(shares[0] * len(values))
    for sample in np.flatnonzero(samples):
        axes = (np.linspace(0, 1, n) - rng.uniform(0.15, 0.85) for n in values.shape[1:])
        bands = [np.exp(-0.5 * (axis / rng.uniform(0.08, 0.2)) ** 2) for axis in axes]
        values[sample] += height * rng.uniform(1, 3) * np.outer(*bands)
    cells = rng.permutation(values.size).reshape(values.shape) < round(shares[1] * values.size)
    cells &= ~np.isnan(values)
    values[cells] += height * rng.uniform(1, 5, cells.sum())
    return X, factors, samples, cells
