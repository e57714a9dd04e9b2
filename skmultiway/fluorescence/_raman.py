"""The water Raman peak, which puts the intensities of all instruments on one scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmultiway._utils import Array, import_extra, list_briefly, public
from skmultiway.exceptions import MultiwayError
from skmultiway.fluorescence._labelled import check_eems, interpolate, sample_mode, sample_names

_EXCITATION = 350
_EMISSION = np.arange(371, 428, 2)


@public("skmultiway.fluorescence")
def raman_area(blank: Any) -> Any:
    """Return the area of the water Raman peak (Lawaetz and Stedmon, 2009).

    The blank is interpolated linearly at excitation 350 nm and emission 371, 373, ..., 427 nm, and
    integrated by trapezoids.

    Parameters
    ----------
    blank : DataArray of shape ([n_blanks,] n_emission, n_excitation)
        Pure water with its scatter still in, corrected spectrally if the samples are.

    Returns
    -------
    float or DataArray of shape (n_blanks,)
        The area of each blank. That of a Dask array is a lazy ``DataArray``.

    Examples
    --------
    >>> import xarray as xr
    >>> from skmultiway.fluorescence import raman_area
    >>> coords = {"emission": [371, 399, 427], "excitation": [350]}
    >>> round(raman_area(xr.DataArray([[0], [10], [0]], coords)), 6)
    280.0
    """
    blank = check_eems(blank, "blank")
    xarray = import_extra("xarray", "raman_area")
    peak = interpolate(interpolate(blank, "excitation", _EXCITATION), "emission", _EMISSION)
    areas = peak.isel(excitation=0, drop=True).integrate("emission")
    mode = sample_mode(blank)
    names = ["" if name is None else repr(name) for name in sample_names(blank)]
    labels = xarray.DataArray(names, dims=[mode]) if mode else xarray.DataArray(names[0])
    areas = xarray.apply_ufunc(
        _check_areas, areas, labels, dask="parallelized", output_dtypes=[float]
    )
    return areas if mode or areas.chunks is not None else float(areas)


def _check_areas(areas: Array, names: Array) -> Array:
    if not np.all(is_sound := np.isfinite(areas) & (areas > 0)):
        which = list_briefly(np.atleast_1d(names)[~np.atleast_1d(is_sound)])
        raise MultiwayError(
            f"The blank{which and ' ' + which} has no Raman peak at excitation {_EXCITATION} nm "
            f"and emission {_EMISSION[0]} to {_EMISSION[-1]} nm: cells are missing there, or the "
            "area is not positive. Use a blank that covers them, with its scatter in, or pass the "
            "areas to correct as raman=."
        )
    return areas
