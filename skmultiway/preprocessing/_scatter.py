"""Rayleigh and Raman scatter as missing cells."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import numpy as np

from skmultiway._data import Multiway, is_dask_array
from skmultiway._utils import Array, check_flag, check_mode, check_number, public
from skmultiway.preprocessing._base import BasePreprocessor

Width: TypeAlias = float | tuple[float, float] | None

_NANOMETRES = (100.0, 3000.0)
_SLACK = 1e-4  # nm: a cell on the edge of a band is in it, even after a trip through float32
_NAME_OF = {
    "emission": re.compile(r"emiss|(?<![a-z])emi?(?![a-z])", re.IGNORECASE),
    "excitation": re.compile(r"excit|(?<![a-z])exc?(?![a-z])", re.IGNORECASE),
}


@public("skmultiway.preprocessing")
class ScatterMasker(BasePreprocessor):
    """Mark the scattered light in fluorescence spectra as missing.

    Scatter runs diagonally through an excitation-emission matrix, so it is not trilinear, and
    would take up components of its own.

    Parameters
    ----------
    rayleigh : float, pair of float or None, default=15.0
        How far the band at ``emission = excitation`` reaches on either side, in nm of emission.
        A pair gives the reach below and above; ``None`` keeps the band.
    rayleigh2 : float, pair of float or None, default=15.0
        The same for the second order, at twice the excitation wavelength.
    raman : float, pair of float or None, default=10.0
        The same for the solvent's Raman band, ``raman_shift`` below the excitation in energy.
    raman2 : float, pair of float or None, default=10.0
        The same for the second order, at twice the Raman wavelength.
    below : bool, default=True
        Whether to mask all emission below the excitation, where nothing fluoresces.
    raman_shift : float, default=3400.0
        In reciprocal cm. The default is that of water.
    emission, excitation : array-like, optional
        The wavelengths in nm. By default they are the labels of ``X``.
    emission_mode, excitation_mode : int or str, optional
        The modes that hold them. By default they are found by name (such as ``"emission"`` or
        ``"ex"``), or else are 1 and 2.
    sample_shape : tuple of int, optional
        The shape of one sample, if ``X`` holds flattened samples.

    Attributes
    ----------
    mask_ : ndarray of bool, of the shape of one sample
        True for the cells that become NaN. ``Cells`` lose them.
    shape_ : tuple of int
        The shape of the training array.
    mode_names_, labels_ : tuple or None
        The names of the modes and the labels of their levels, if ``X`` had them.
    n_features_in_ : int
        The number of cells of a sample.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.preprocessing import ScatterMasker
    >>> masker = ScatterMasker(emission=[300, 335, 400, 600], excitation=[300, 350])
    >>> masker.fit_transform(np.ones((1, 4, 2)))[0].T
    array([[nan, nan,  1., nan],
           [nan, nan, nan,  1.]])
    """

    mask_: Array

    def __init__(
        self,
        *,
        rayleigh: Width = 15.0,
        rayleigh2: Width = 15.0,
        raman: Width = 10.0,
        raman2: Width = 10.0,
        below: bool = True,
        raman_shift: float = 3400.0,
        emission: Any = None,
        excitation: Any = None,
        emission_mode: int | str | None = None,
        excitation_mode: int | str | None = None,
        sample_shape: tuple[int, ...] | None = None,
    ) -> None:
        self.rayleigh = rayleigh
        self.rayleigh2 = rayleigh2
        self.raman = raman
        self.raman2 = raman2
        self.below = below
        self.raman_shift = raman_shift
        self.emission = emission
        self.excitation = excitation
        self.emission_mode = emission_mode
        self.excitation_mode = excitation_mode
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any = None) -> ScatterMasker:
        """Find the cells to mask, from the wavelengths alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_emission, n_excitation, ...) or Cells
            Spectra. Their values do not affect the mask.
        y : None
            Ignored.

        Returns
        -------
        ScatterMasker
            This masker.
        """
        data = self._read(X)
        mask = self._find_bands(*self._wavelengths(data))
        if mask.all():
            raise ValueError(
                "The bands cover every cell. Narrow them, and check that emission and excitation "
                "are not swapped (emission_mode, excitation_mode)."
            )
        self._store(data, mask_=np.broadcast_to(mask[0], data.shape[1:]).copy())
        return self

    def _transform(self, data: Multiway) -> Any:
        masked = np.where(self.mask_, data.dtype(np.nan), _values(data))
        return masked.astype(data.dtype, copy=False)

    def inverse_transform(self, X: Any) -> Any:
        """Return a copy of ``X``, so that a Pipeline can turn scores back into spectra.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_emission, n_excitation, ...) or Cells
            Spectra, or a model of them.

        Returns
        -------
        ndarray, DataArray or Cells
            The same values: the scatter itself cannot be restored.
        """
        data = self._read_new(X)
        return data.like_source(_values(data).copy())

    def _find_bands(self, emission: Array, excitation: Array) -> Array:
        shift = check_number(self.raman_shift, "raman_shift")
        wavenumber = 1e7 / excitation - shift
        raman = 1e7 / np.where(wavenumber > 0, wavenumber, np.nan)
        centres = {
            "rayleigh": excitation,
            "rayleigh2": 2 * excitation,
            "raman": raman,
            "raman2": 2 * raman,
        }
        mask = (emission < excitation) & check_flag(self.below, "below")
        for name, centre in centres.items():
            if (width := getattr(self, name)) is not None:
                down, up = _check_width(width, name)
                mask |= (emission >= centre - down - _SLACK) & (emission <= centre + up + _SLACK)
        return mask

    def _wavelengths(self, data: Multiway) -> tuple[Array, Array]:
        """Return emission and excitation, each shaped to broadcast along its mode."""
        if data.ndim < 3:
            raise ValueError(
                f"X must be sample x emission x excitation; got shape {data.shape}. For flattened "
                "samples pass sample_shape=(n_emission, n_excitation), and for one sample add a "
                "mode: X[None], or X.expand_dims('sample')."
            )
        em = _find_mode(data, "emission", self.emission_mode)
        ex = _find_mode(data, "excitation", self.excitation_mode)
        assumed = em is None and ex is None
        em = em or (2 if ex == 1 else 1)
        ex = ex or (1 if em == 2 else 2)
        if em == ex:
            raise ValueError(
                f"Emission and excitation are both {data.labels.name_mode(em)}. "
                "Set emission_mode and excitation_mode to two modes."
            )
        emission = _check_wavelengths(data, "emission", self.emission, em)
        excitation = _check_wavelengths(data, "excitation", self.excitation, ex)
        if assumed and emission.min() < excitation.min() and emission.max() < excitation.max():
            raise ValueError(
                f"Mode 1 ({emission.min():g} to {emission.max():g} nm) lies below mode 2 "
                f"({excitation.min():g} to {excitation.max():g} nm), so it may be the excitation. "
                "Say which is which with emission_mode and excitation_mode."
            )
        return emission, excitation


def _values(data: Multiway) -> Any:
    return data.values if is_dask_array(data.values) else data.to_array("ScatterMasker")


def _find_mode(data: Multiway, role: str, given: Any) -> int | None:
    names = data.labels.mode_names
    if given is None:
        matches = [mode for mode, name in enumerate(names or ()) if _NAME_OF[role].search(name)]
        mode = matches[0] if len(matches) == 1 else None
    else:
        mode = check_mode(given, f"{role}_mode", data.ndim, names)
    if mode == 0:
        raise ValueError(
            f"The {role} cannot be mode 0, which holds the samples. Transpose X, or correct "
            f"{role}_mode."
        )
    return mode


def _check_wavelengths(data: Multiway, role: str, given: Any, mode: int) -> Array:
    where = data.labels.name_mode(mode)
    if given is None and data.labels.levels:
        given = data.labels.levels[mode]
    if given is None:
        raise ValueError(
            f"ScatterMasker needs the {role} wavelengths, and {where} of X has no labels. "
            f"Pass {role}=[...] in nm, or a DataArray with wavelengths as coordinates."
        )
    try:
        wavelengths = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        wavelengths = np.array(np.nan)
    low, high = _NANOMETRES
    if not ((wavelengths >= low) & (wavelengths <= high)).all():
        raise ValueError(
            f"The {role} wavelengths, of {where}, must be numbers from {low:g} to {high:g} nm. "
            f"Pass {role}=[...] in nm, or set {role}_mode."
        )
    if wavelengths.shape != (data.shape[mode],):
        raise ValueError(
            f"{role} has shape {wavelengths.shape}, but {where} of X has {data.shape[mode]} levels "
            f"(X has shape {data.shape}). Give one wavelength per level, or set {role}_mode."
        )
    return wavelengths.reshape([-1 if axis == mode else 1 for axis in range(data.ndim)])


def _check_width(width: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(width, list | tuple | np.ndarray) and np.shape(width) == (2,)
    down, up = width if is_pair else (width, width)
    return check_number(down, f"{name} (in nm)"), check_number(up, f"{name} (in nm)")
