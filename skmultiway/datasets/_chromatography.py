"""Simulated chromatograms whose peaks shift from sample to sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._linalg.products import unit_columns
from skmultiway._utils import check_flag, check_number, import_extra, make_generator, public
from skmultiway.datasets._common import check_shape, measure
from skmultiway.datasets._fluorescence import _concentrations
from skmultiway.exceptions import MultiwayError

_SPACING = 2.0  # between neighbouring peaks, in SDs of a peak
_MARGIN = 4.5  # SDs, so that no peak is cut off
_WIDTH = 2.355  # the full width at half height, in SDs


@public("skmultiway.datasets")
def make_chromatography(
    shape: Sequence[int] = (20, 60, 30),
    n_components: int = 3,
    *,
    shift: float = 1.0,
    noise: float = 0.02,
    missing: float = 0.0,
    ragged: bool = False,
    as_dataarray: bool = False,
    random_state: Any = 0,
) -> tuple[Any, list[Any]]:
    """Simulate chromatograms of mixtures, with a spectrum at each time: sample x time x wavelength.

    The compounds elute as overlapping peaks, which shift together from one sample to the next. So
    the noise-free array follows PARAFAC2, and does not follow PARAFAC.

    Parameters
    ----------
    shape : sequence of three int, default=(20, 60, 30)
        The numbers of samples, of times (0.01 minutes apart) and of wavelengths (evenly from 220
        to 400 nm).
    n_components : int, default=3
        The number of compounds.
    shift : float, default=1.0
        The largest shift in either direction, in peak widths at half height.
    noise : float, default=0.02
        The SD of the normal noise, as a fraction of the SD of the noise-free array.
    missing : float, default=0.0
        The share of the cells that are NaN, at random.
    ragged : bool, default=False
        Whether each run stops at a time of its own, after its last peak.
    as_dataarray : bool, default=False
        Whether to return ``xarray.DataArray`` objects with sample names, times and wavelengths.
    random_state : int, Generator, RandomState or None, default=0
        The seed. The options after ``shift`` do not change the factors that it gives.

    Returns
    -------
    X : ndarray or DataArray of shape (n_samples, n_times, n_wavelengths)
        The absorbances; if ``ragged``, a list with one matrix for each sample.
    factors : list
        The true amounts, elution profiles and spectra, in the convention of ``PARAFAC2.factors_``.

    Examples
    --------
    >>> from skmultiway.datasets import make_chromatography
    >>> X, (amounts, profiles, spectra) = make_chromatography()
    >>> X.shape, profiles.shape
    ((20, 60, 30), (20, 60, 3))
    """
    shape, size = check_shape(shape, n_components)
    if len(shape) != 3:
        raise MultiwayError(f"shape must be (n_samples, n_times, n_wavelengths); got {shape}.")
    reach = _WIDTH * check_number(shift, "shift", maximum=100)
    ragged, as_dataarray = check_flag(ragged, "ragged"), check_flag(as_dataarray, "as_dataarray")
    rng = make_generator(random_state)

    peaks = _SPACING * (np.arange(size) + rng.uniform(-0.15, 0.15, size))
    clock = np.linspace(-_MARGIN - reach, peaks[-1] + _MARGIN + reach, shape[1])
    peaks = peaks + rng.uniform(-reach, reach, (shape[0], 1))
    profiles = np.exp(-0.5 * (clock[:, None] - peaks[:, None]) ** 2) + 1e-100
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
    wavelengths = np.linspace(220.0, 400.0, shape[2])
    centres = 250 + 120 * (rng.permutation(size) + rng.uniform(0.3, 0.7, size)) / size
    spectra = np.exp(-0.5 * ((wavelengths[:, None] - centres) / (70 / (size + 1))) ** 2)
    spectra += rng.uniform(0.3, 0.9, size) * np.exp(-(wavelengths[:, None] - 220) / 25)
    amounts = unit_columns(_concentrations(shape[0], size, rng))[0]
    amounts *= np.sqrt(np.prod(shape)) * np.linspace(1.0, 0.6, size)
    order = rng.permutation(size)  # the largest compound need not elute first
    profiles, spectra = profiles[:, :, order], unit_columns(spectra)[0]
    X: Any = measure(profiles * amounts[:, None] @ spectra.T, noise, missing, rng)
    if as_dataarray:
        names = [f"sample{i:0{len(str(shape[0] - 1))}d}" for i in range(shape[0])]
        time = "time", np.arange(shape[1]) / 100, {"units": "min"}
        coords = [("sample", names), time, ("wavelength", wavelengths, {"units": "nm"})]
        xarray = import_extra("xarray", "as_dataarray=True")
        X = xarray.DataArray(X, coords)
    if not ragged:
        return X, [amounts, profiles, spectra]
    ends = np.searchsorted(clock, peaks[:, -1] + _MARGIN)
    slabs, cut = ([one[:end] for one, end in zip(a, ends, strict=True)] for a in (X, profiles))
    return slabs, [amounts, cut, spectra]
