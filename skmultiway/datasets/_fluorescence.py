"""Simulated excitation-emission matrices of mixtures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.products import parafac_array
from skmultiway._utils import Array, check_flag, import_extra, make_generator, public
from skmultiway.datasets._common import check_fraction, check_shape, measure, parafac_convention
from skmultiway.exceptions import MultiwayError

_EMISSION = (300.0, 550.0)
_EXCITATION = (240.0, 360.0)
_SCATTER_REACH = 12.0  # nm, on either side of a Rayleigh line


@public("skmultiway.datasets")
def make_fluorescence(
    shape: Sequence[int] = (20, 51, 25),
    n_components: int = 3,
    *,
    noise: float = 0.05,
    noise_correlation: float = 0.0,
    scatter: bool = False,
    as_dataarray: bool = False,
    random_state: Any = 0,
) -> tuple[Any, list[Array]]:
    """Simulate the fluorescence of mixtures: sample x emission x excitation.

    Each fluorophore has one emission band with a tail to the red, and two excitation bands at
    shorter wavelengths. Neighbouring fluorophores overlap, and the bands narrow as their number
    grows, so that they stay distinct.

    Parameters
    ----------
    shape : sequence of three int, default=(20, 51, 25)
        The numbers of samples, of emission wavelengths (evenly from 300 to 550 nm) and of
        excitation wavelengths (evenly from 240 to 360 nm).
    n_components : int, default=3
        The number of fluorophores.
    noise : float, default=0.05
        The SD of the normal noise, as a fraction of the SD of the noise-free array.
    noise_correlation : float, default=0.0
        The correlation, from 0 to below 1, between the errors of cells that are neighbours along
        emission or excitation. It decays geometrically with distance. Samples are independent.
    scatter : bool, default=False
        Whether the cells that Rayleigh scatter spoils are NaN, in every sample: emission within
        12 nm of the excitation or of twice the excitation, and emission below the excitation.
    as_dataarray : bool, default=False
        Whether to return an ``xarray.DataArray`` with sample names and wavelengths.
    random_state : int, Generator, RandomState or None, default=0
        The seed. The noise and scatter options do not change the factors that it gives.

    Returns
    -------
    X : ndarray or DataArray of shape (n_samples, n_emission, n_excitation)
        The intensities.
    factors : list of three ndarray of shape (n_levels, n_components)
        The true concentrations, emission spectra and excitation spectra, in the convention of
        ``PARAFAC.factors_``.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.datasets import make_fluorescence
    >>> X, (concentrations, emission, excitation) = make_fluorescence(scatter=True)
    >>> X.shape, concentrations.shape
    ((20, 51, 25), (20, 3))
    >>> print(f"{np.isnan(X).mean():.0%} missing")
    12% missing
    """
    shape, n_components = check_shape(shape, n_components)
    if len(shape) != 3:
        raise MultiwayError(f"shape must be (n_samples, n_emission, n_excitation); got {shape}.")
    correlation = check_fraction(noise_correlation, "noise_correlation")
    scatter = check_flag(scatter, "scatter")
    as_dataarray = check_flag(as_dataarray, "as_dataarray")
    rng = make_generator(random_state)

    emission, excitation = np.linspace(*_EMISSION, shape[1]), np.linspace(*_EXCITATION, shape[2])
    draws = [
        _concentrations(shape[0], n_components, rng),
        _emission_spectra(emission, n_components, rng),
        _excitation_spectra(excitation, n_components, rng),
    ]
    factors = parafac_convention(draws, rng.permutation(np.linspace(1.0, 0.6, n_components)))
    X = measure(parafac_array(factors), noise, 0.0, rng, correlation)
    if scatter:
        shift = emission[:, None] - excitation
        X[:, (shift <= _SCATTER_REACH) | (np.abs(shift - excitation) <= _SCATTER_REACH)] = np.nan
    if not as_dataarray:
        return X, factors
    names = [f"sample{i:0{len(str(shape[0] - 1))}d}" for i in range(shape[0])]
    nm = {"units": "nm"}
    coords = [("sample", names), ("emission", emission, nm), ("excitation", excitation, nm)]
    xarray = import_extra("xarray", "as_dataarray=True")
    return xarray.DataArray(X, coords), factors


def _concentrations(n_samples: int, n_components: int, rng: np.random.Generator) -> Array:
    """Draw several Latin hypercubes, and keep the one that best tells the fluorophores apart."""
    strata = np.broadcast_to(np.arange(n_samples)[:, None], (n_samples, n_components))
    designs = (
        0.05 + ((rng.permuted(strata, axis=0) + rng.random(strata.shape)) / n_samples) ** 1.5
        for _ in range(8)
    )
    return min(designs, key=np.linalg.cond)


def _bands(
    wavelengths: Array, centre: float, spacing: float, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return ``n`` peaks, ascending and about ``spacing`` apart, and widths that the grid sees."""
    peaks = centre + spacing * (np.arange(n) - (n - 1) / 2 + rng.uniform(-0.12, 0.12, n))
    step = np.ptp(wavelengths) / max(len(wavelengths) - 1, 1) or 100.0
    return peaks, max(0.65 * spacing, 0.5 * step) * rng.uniform(0.85, 1.15, n)


def _emission_spectra(wavelengths: Array, n: int, rng: np.random.Generator) -> Array:
    peaks, widths = _bands(wavelengths, 430.0, min(160.0 / n, 45.0), n, rng)
    distance = (wavelengths[:, None] - peaks) / widths
    main = np.exp(-0.5 * (distance / np.where(distance < 0, 0.8, 1.15)) ** 2)
    # The vibronic shoulder lies on the red side.
    return main + rng.uniform(0.05, 0.25, n) * np.exp(-0.5 * ((distance - 1.8) / 1.2) ** 2)


def _excitation_spectra(wavelengths: Array, n: int, rng: np.random.Generator) -> Array:
    peaks, widths = _bands(wavelengths, 308.0, min(90.0 / n, 26.0), n, rng)
    main = np.exp(-0.5 * ((wavelengths[:, None] - peaks) / widths) ** 2)
    # Absorption into a higher state, in the far ultraviolet.
    distance = (wavelengths[:, None] - rng.uniform(230.0, 252.0, n)) / rng.uniform(11.0, 16.0, n)
    return main + rng.uniform(0.35, 0.9, n) * np.exp(-0.5 * distance**2)
