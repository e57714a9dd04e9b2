"""The peaks and ratios by which dissolved organic matter is described."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._grids import ROLES, resample
from skmultiway._utils import Array, import_extra, public, warn
from skmultiway.exceptions import MissingDataWarning
from skmultiway.fluorescence._absorbance import per_centimetre
from skmultiway.fluorescence._labelled import (
    blocks_of_samples,
    check_eems,
    check_spectra,
    interpolate,
    name_samples,
    sample_index,
    sample_mode,
)

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

# Excitation, and the first and last emission, in nm (Coble, 1996).
_PEAKS = {
    "B": (275, 310, 310),
    "T": (275, 340, 340),
    "A": (260, 380, 460),
    "M": (312, 380, 420),
    "C": (350, 420, 480),
}


@public("skmultiway.fluorescence")
def indices(X: Any) -> DataFrame:
    """Return the usual peaks and indices of each sample.

    Points off the grid are interpolated bilinearly, and ranges go by 1 nm. An index that needs a
    missing cell is NaN, with a warning: interpolate the scatter bands first, since peak B lies in
    the Raman band.

    Parameters
    ----------
    X : DataArray of shape ([n_samples,] n_emission, n_excitation)
        Corrected matrices. A Dask array is read one block of samples at a time.

    Returns
    -------
    DataFrame
        A row for each sample, with these columns (excitation/emission in nm):

        - ``B``, ``T``: the intensities at 275/310 and 275/340 (Coble, 1996).
        - ``A``, ``M``, ``C``: the largest of 260/380-460, 312/380-420 and 350/420-480.
        - ``FI``: 370/450 over 370/500 (McKnight et al., 2001).
        - ``FI_Cory``: 370/470 over 370/520, for spectrally corrected data (Cory et al., 2010).
        - ``BIX``: 310/380 over 310/430 (Huguet et al., 2009).
        - ``HIX``: the sum over 254/435-480, H, over that over 254/300-345, L (Zsolnay et al.,
          1999).
        - ``HIX_Ohno``: H / (H + L) (Ohno, 2002).

    Examples
    --------
    >>> import xarray as xr
    >>> from skmultiway.fluorescence import indices
    >>> X = xr.DataArray([[3, 3], [6, 6]], {"emission": [300, 600], "excitation": [250, 400]})
    >>> indices(X)[["B", "C", "FI"]]
              B    C   FI
    sample
    0       3.1  4.8  0.9
    """
    X = check_eems(X, "X")
    samples = (
        X.transpose(..., *ROLES)
        if sample_mode(X)
        else X.reset_coords(drop=True).expand_dims("sample")
    )
    blocks = [_measure(block) for block in blocks_of_samples(samples)]
    columns = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
    return _tabulate(
        columns,
        X,
        "cells are missing or beyond the range of X, or a divisor is 0. For cells in the scatter "
        "bands, use ScatterMasker(fill='interpolate'), and narrower bands if they reach the edge",
    )


def _measure(X: DataArray) -> dict[str, Array]:
    def scan(excitation: int, first: int, last: int) -> Array:
        line = interpolate(X, "excitation", excitation)
        return interpolate(line, "emission", np.arange(first, last + 1)).values[:, 0]

    def ratio(excitation: int, above: int, below: int) -> Array:
        return _divide(scan(excitation, above, above), scan(excitation, below, below))[:, 0]

    high, low = scan(254, 435, 480).sum(axis=1), scan(254, 300, 345).sum(axis=1)
    return {name: scan(*place).max(axis=1) for name, place in _PEAKS.items()} | {
        "FI": ratio(370, 450, 500),
        "FI_Cory": ratio(370, 470, 520),
        "BIX": ratio(310, 380, 430),
        "HIX": _divide(high, low),
        "HIX_Ohno": _divide(high, high + low),
    }


@public("skmultiway.fluorescence")
def absorbance_indices(
    absorbance: Any, *, path_length: float = 1.0, baseline: tuple[float, float] | None = None
) -> DataFrame:
    """Return the usual absorption coefficients and spectral slopes of each sample.

    Parameters
    ----------
    absorbance : DataArray of shape ([n_samples,] n_wavelengths)
        Decadic absorbance, as from :func:`skmultiway.io.read_spectra`. It is interpolated linearly
        at whole nanometres.
    path_length : float, default=1.0
        The length of the cell in cm.
    baseline : (float, float), optional
        A range in nm, such as ``(680, 700)``, whose mean is subtracted first.

    Returns
    -------
    DataFrame
        A row for each sample. What cannot be computed is NaN, with a warning.

        - ``a254``, ``a300``: Napierian absorption coefficients, per metre.
        - ``E2_E3``: the absorbance at 250 nm over that at 365 nm.
        - ``S275_295``, ``S350_400``: the fall of the natural log of absorbance per nm, from a
          straight line over that range (Helms et al., 2008).
        - ``SR``: the first slope over the second.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from skmultiway.fluorescence import absorbance_indices
    >>> nm = np.arange(240, 500)
    >>> absorbance = xr.DataArray(0.1 * np.exp(-0.02 * (nm - 254)), {"wavelength": nm})
    >>> absorbance_indices(absorbance)[["a254", "S275_295", "SR"]].round(2)
             a254  S275_295   SR
    sample
    0       23.03      0.02  1.0
    """
    absorbance = check_spectra(absorbance, "absorbance")
    spectra = 100 * np.log(10) * per_centimetre(absorbance, path_length, baseline, absorbance)
    axis, nm = absorbance["wavelength"].values, np.arange(250.0, 401)
    a = np.full((len(spectra), 401), np.nan)  # by wavelength
    for row, spectrum in zip(a, spectra, strict=True):
        if (known := ~np.isnan(spectrum)).any():
            row[250:] = resample(spectrum[known], axis[known], nm)
    steep, flat = _slope(a[:, 275:296]), _slope(a[:, 350:401])
    columns = {"a254": a[:, 254], "a300": a[:, 300], "E2_E3": _divide(a[:, 250], a[:, 365])}
    columns |= {"S275_295": steep, "S350_400": flat, "SR": _divide(steep, flat)}
    cause = "the absorbance does not cover the wavelengths, or is not positive there"
    return _tabulate(columns, absorbance, cause)


def _slope(spectra: Array) -> Array:
    steps = np.arange(spectra.shape[1]) - (spectra.shape[1] - 1) / 2
    return -np.log(np.where(spectra > 0, spectra, np.nan)) @ steps / (steps @ steps)


def _divide(above: Array, below: Array) -> Array:
    return above / np.where(below == 0, np.nan, below)


def _tabulate(columns: dict[str, Array], named: DataArray, cause: str) -> DataFrame:
    table = import_extra("pandas", "A table of indices").DataFrame(columns, sample_index(named))
    if (unknown := table.isna()).any(axis=None):
        warn(
            f"There is no {', '.join(table.columns[unknown.any()])} for "
            f"{name_samples(named, unknown.any(axis=1).to_numpy())}: {cause}.",
            MissingDataWarning,
        )
    return table
