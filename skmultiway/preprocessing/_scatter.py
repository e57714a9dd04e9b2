"""Rayleigh and Raman scatter as missing, zero or interpolated cells."""

from __future__ import annotations

import math
import re
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from skmultiway._data import Multiway, is_dask_array
from skmultiway._data._cells import cells_of
from skmultiway._data._labels import find_levels, is_counting
from skmultiway._guards.zeros import CELLS_READ
from skmultiway._utils import (
    FLATTENED_SAMPLES,
    Array,
    check_choice,
    check_flag,
    check_mode,
    check_number,
    public,
)
from skmultiway.exceptions import MultiwayError
from skmultiway.preprocessing._base import BasePreprocessor
from skmultiway.preprocessing._interpolation import interpolate_bands

Width: TypeAlias = float | tuple[float, float] | None

_NANOMETRES = (100.0, 3000.0)
_RAYLEIGH = 15.0  # nm: the default reach, which also bounds the zeros if the band is kept
_SLACK = 1e-4  # nm: a cell on the edge of a band is in it, even after a trip through float32
_NAME_OF = {
    "emission": re.compile(r"emiss|(?<![a-z])emi?(?![a-z])", re.IGNORECASE),
    "excitation": re.compile(r"excit|(?<![a-z])exc?(?![a-z])", re.IGNORECASE),
}


@public("skmultiway.preprocessing")
class ScatterMasker(BasePreprocessor):
    """Mark the scattered light in fluorescence spectra as missing, or interpolate over it.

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
    below : bool or "zero", default=True
        Whether to mask all emission below the excitation, where nothing fluoresces. ``"zero"``
        sets the cells below the Rayleigh band to 0, missing ones too, so that no component can
        hide there. With ``rayleigh=None`` the zeros end 15 nm below the excitation.
    above : bool, default=False
        Whether to mask all emission above twice the excitation wavelength.
    fill : {"nan", "interpolate"}, default="nan"
        Whether masked cells stay missing, or are interpolated along the emission by monotone
        cubic pieces (PCHIP). Nothing is extrapolated, and other missing cells stay missing.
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
        True for the cells that become NaN or are interpolated. ``Cells`` lose those that are NaN.
    zeros_ : ndarray of bool, of the shape of one sample, or None
        True for the cells that become 0, if ``below="zero"``.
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
    >>> masker = ScatterMasker(
    ...     below="zero", fill="interpolate", emission=[280, 300, 320], excitation=[300]
    ... )
    >>> masker.fit_transform([[[0.1], [90.0], [4.0]]]).ravel()
    array([0., 2., 4.])
    """

    mask_: Array
    zeros_: Array | None
    _modes: tuple[int, int]  # of emission and excitation; needed for zeros and interpolation only
    _interpolate_at: Array | None  # the emission wavelengths, if the bands are interpolated
    _format1_defaults: ClassVar[dict[str, Any]] = {
        "above": False,
        "fill": "nan",
        "zeros_": None,
        "_modes": (1, 2),
        "_interpolate_at": None,
    }

    def __init__(
        self,
        *,
        rayleigh: Width = _RAYLEIGH,
        rayleigh2: Width = 15.0,
        raman: Width = 10.0,
        raman2: Width = 10.0,
        below: bool | Literal["zero"] = True,
        above: bool = False,
        fill: Literal["nan", "interpolate"] = "nan",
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
        self.above = above
        self.fill = fill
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
        emission, excitation, modes = self._wavelengths(data)
        self._check_memory(data, complete=True)
        mask, zeros = self._find_bands(emission, excitation)
        if (mask | zeros).all():
            raise MultiwayError(
                "The bands cover every cell. Narrow them, and check that emission and excitation "
                "are not swapped (emission_mode, excitation_mode)."
            )
        interpolate = check_choice(self.fill, "fill", ("nan", "interpolate")) == "interpolate"
        if interpolate and len(np.unique(emission)) < emission.size:
            raise MultiwayError(
                "An emission wavelength occurs twice, so the bands cannot be interpolated. "
                "Average or drop the repeats, or use fill='nan'."
            )
        mask, zeros = (np.broadcast_to(cells[0], data.shape[1:]).copy() for cells in (mask, zeros))
        fitted = {
            "mask_": mask,
            "zeros_": zeros if self.below == "zero" else None,
            "_modes": modes,
            "_interpolate_at": emission.flatten() if interpolate else None,
        }
        self._store(data, fitted, weights=np.broadcast_to(~(mask | zeros), data.shape))
        return self

    def _peak_numbers(self, data: Multiway, complete: bool) -> float:
        return 2.0 * (math.prod(data.shape[1:]) + CELLS_READ)  # the masks; the search for zeros

    def _transform(self, data: Multiway) -> Any:
        remove = partial(
            _remove_scatter,
            mask=self.mask_,
            zeros=self.zeros_,
            modes=self._modes,
            emission=self._interpolate_at,
            is_subset=data.is_subset,
        )
        values = _values(data, copies=2 if self._interpolate_at is None else 6)
        if not is_dask_array(values):
            return remove(values)
        whole_samples = values.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        return whole_samples.map_blocks(remove, meta=np.empty((0,) * data.ndim, data.dtype))

    def _like_source(self, data: Multiway, values: Any) -> Any:
        """Let ``Cells`` gain the filled cells as their array would, unless some are held out."""
        fills = self.zeros_ is not None or self._interpolate_at is not None
        if fills and data.cells is not None and not data.is_subset:
            return cells_of(values, data.labels, data.cells, gain=True)
        return data.like_source(values)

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
        return data.like_source(_values(data, copies=2).copy())

    def _find_bands(self, emission: Array, excitation: Array) -> tuple[Array, Array]:
        """Return the cells to mask, and those to set to zero."""
        shift = check_number(self.raman_shift, "raman_shift")
        wavenumber = 1e7 / excitation - shift
        raman = 1e7 / np.where(wavenumber > 0, wavenumber, np.nan)
        centres = {
            "rayleigh": excitation,
            "rayleigh2": 2 * excitation,
            "raman": raman,
            "raman2": 2 * raman,
        }
        below = _check_below(self.below)
        reach = _RAYLEIGH if self.rayleigh is None else _check_width(self.rayleigh, "rayleigh")[0]
        zeros = (emission < excitation - reach - _SLACK) & (below == "zero")
        mask = (emission < excitation) & (below is True)
        mask |= (emission > 2 * excitation + _SLACK) & check_flag(self.above, "above")
        for name, centre in centres.items():
            if (width := getattr(self, name)) is not None:
                down, up = _check_width(width, name)
                mask |= (emission >= centre - down - _SLACK) & (emission <= centre + up + _SLACK)
        return mask & ~zeros, zeros

    def _wavelengths(self, data: Multiway) -> tuple[Array, Array, tuple[int, int]]:
        """Return emission and excitation, each shaped to broadcast along its mode; their modes."""
        if data.ndim < 3:
            raise MultiwayError(
                f"X must be sample x emission x excitation; got shape {data.shape}. For one "
                f"sample add a mode: X[None], or X.expand_dims('sample'). {FLATTENED_SAMPLES}"
            )
        em = _find_mode(data, "emission", self.emission_mode)
        ex = _find_mode(data, "excitation", self.excitation_mode)
        assumed = em is None and ex is None
        em = em or (2 if ex == 1 else 1)
        ex = ex or (1 if em == 2 else 2)
        if em == ex:
            raise MultiwayError(
                f"Emission and excitation are both {data.labels.name_mode(em)}. "
                "Set emission_mode and excitation_mode to two modes."
            )
        emission = _check_wavelengths(data, "emission", self.emission, em)
        excitation = _check_wavelengths(data, "excitation", self.excitation, ex)
        if assumed and emission.min() < excitation.min() and emission.max() < excitation.max():
            raise MultiwayError(
                f"Mode 1 ({emission.min():g} to {emission.max():g} nm) lies below mode 2 "
                f"({excitation.min():g} to {excitation.max():g} nm), so it may be the excitation. "
                "Say which is which with emission_mode and excitation_mode."
            )
        return emission, excitation, (em, ex)


def _remove_scatter(
    samples: Array,
    mask: Array,
    zeros: Array | None,
    modes: tuple[int, int],
    emission: Array | None,
    is_subset: bool,
) -> Array:
    result = np.where(mask, samples.dtype.type(np.nan), samples)
    if zeros is None and emission is None:
        return result
    measured = ~np.isnan(samples)
    if zeros is not None:
        # A matrix that was not measured at all must not pass for one without fluorescence.
        np.copyto(result, 0.0, where=zeros & measured.any(axis=modes, keepdims=True))
    if emission is not None:
        # A gap that is wider than its band may be a saturated peak, or cells that are held out.
        interpolate_bands(result, mask, emission, modes[0], bridge=measured & (not is_subset))
    return result


def _values(data: Multiway, copies: int) -> Any:
    return data.values if is_dask_array(data.values) else data.to_array("ScatterMasker", copies)


def _find_mode(data: Multiway, role: str, given: Any) -> int | None:
    names = data.labels.mode_names
    if given is None:
        matches = [mode for mode, name in enumerate(names or ()) if _NAME_OF[role].search(name)]
        mode = matches[0] if len(matches) == 1 else None
    else:
        mode = check_mode(given, f"{role}_mode", data.ndim, names)
    if mode == 0:
        raise MultiwayError(
            f"The {role} cannot be mode 0, which holds the samples. Transpose X, or correct "
            f"{role}_mode."
        )
    return mode


def _check_wavelengths(data: Multiway, role: str, given: Any, mode: int) -> Array:
    where = data.labels.name_mode(mode)
    own = None if data.labels.only_counts(mode) else data.labels.of(mode)
    given = own if given is None else given
    if given is None:
        raise MultiwayError(
            f"ScatterMasker needs the {role} wavelengths, and {where} of X has no labels. "
            f"Pass {role}=[...] in nm, or a DataArray with wavelengths as coordinates."
        )
    try:
        wavelengths = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        wavelengths = np.array(np.nan)
    low, high = _NANOMETRES
    if not ((wavelengths >= low) & (wavelengths <= high)).all():
        raise MultiwayError(
            f"The {role} wavelengths, of {where}, must be numbers from {low:g} to {high:g} nm. "
            f"Pass {role}=[...] in nm, or set {role}_mode."
        )
    if wavelengths.shape != (data.shape[mode],):
        raise MultiwayError(
            f"{role} has shape {wavelengths.shape}, but {where} of X has {data.shape[mode]} levels "
            f"(X has shape {data.shape}). Give one wavelength per level, or set {role}_mode."
        )
    order = np.arange(1) if own is None else find_levels(own, wavelengths)
    if (order >= 0).all() and not is_counting(order):
        raise MultiwayError(
            f"{role} lists the labels of {where} of X in another order. Leave {role} out, and the "
            "labels are used."
        )
    return wavelengths.reshape([-1 if axis == mode else 1 for axis in range(data.ndim)])


def _check_below(below: Any) -> bool | str:
    if isinstance(below, str) and below == "zero":
        return below
    try:
        return check_flag(below, "below")
    except ValueError:
        raise MultiwayError(f"below must be True, False or 'zero'; got {below!r}.") from None


def _check_width(width: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(width, list | tuple | np.ndarray) and np.shape(width) == (2,)
    down, up = width if is_pair else (width, width)
    return check_number(down, f"{name} (in nm)"), check_number(up, f"{name} (in nm)")
