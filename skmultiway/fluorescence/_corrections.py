"""From an instrument's counts to spectra that can be compared."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._grids import ROLES, describe, has_levels, nearest
from skmultiway._utils import check_flag, import_extra, list_briefly, public, warn
from skmultiway.exceptions import MissingDataWarning, MultiwayError, MultiwayWarning
from skmultiway.fluorescence._absorbance import check_positive, inner_filter, per_centimetre
from skmultiway.fluorescence._labelled import (
    check_eems,
    check_spectra,
    find_partners,
    for_each_sample,
    interpolate,
    name_samples,
    sample_mode,
    sample_names,
)
from skmultiway.fluorescence._raman import raman_area

if TYPE_CHECKING:
    from xarray import DataArray

_STEPS = ("spectral", "blank", "inner filter", "Raman units", "dilution")
_MOST_REPLICATES = 3  # more blanks than this, one for each sample, were hardly meant to be averaged


@public("skmultiway.fluorescence")
def correct(
    X: Any,
    *,
    blank: Any = None,
    absorbance: Any = None,
    path_length: float = 1.0,
    baseline: tuple[float, float] | None = None,
    excitation_factors: Any = None,
    emission_factors: Any = None,
    raman: Any = False,
    dilution: Any = None,
    blank_by: str | None = None,
    pad_absorbance: bool = False,
) -> DataArray:
    """Correct excitation-emission matrices, by the steps whose arguments are given.

    The order is that of Murphy et al. (2010): spectral correction, blank subtraction, inner-filter
    correction, Raman units, dilution. Samples are matched by name and cells by wavelength, never
    by position. An Aqualog's endings SEM, PEM, BEM and ABS do not count in a name.

    Parameters
    ----------
    X : DataArray of shape ([n_samples,] n_emission, n_excitation)
        The measurements, as from :func:`skmultiway.io.read_eems`. A Dask array stays lazy.
    blank : DataArray, optional
        One blank, one for each sample under its name, or several under other names, which are
        averaged. It must have every wavelength of ``X``. Negative differences are kept.
    absorbance : DataArray of shape ([n_samples,] n_wavelengths), optional
        That of each sample as it stood in the fluorometer's 1 cm cell, diluted or not. Each cell
        is multiplied by ``10 ** ((A(ex) + A(em)) / (2 * path_length))``, with ``A`` from a cubic
        spline. A warning names the samples where ``(A(ex) + A(em)) / path_length`` exceeds 1.5.
    path_length : float, default=1.0
        The length in cm of the cell in which the absorbance was measured.
    baseline : (float, float), optional
        A range in nm, such as ``(680, 700)``, whose mean is subtracted from each absorbance.
    excitation_factors, emission_factors : DataArray of shape (n_wavelengths,), optional
        The instrument's correction factors. They are interpolated linearly, and multiply both the
        samples and the blanks.
    raman : bool, float, dict, Series or DataArray, default=False
        ``True`` divides by the :func:`raman_area` of each sample's blank. Or give the area: one,
        or one for each name.
    dilution : float, dict, Series or DataArray, optional
        The factor to multiply by: one, or one for each name.
    blank_by : str, optional
        A coordinate of the samples of both ``X`` and ``blank``, such as ``"folder"``. Each sample
        then gets the mean of the blanks that share its value.
    pad_absorbance : bool, default=False
        Whether to take the absorbance as 0 beyond its longest wavelength, instead of refusing.

    Returns
    -------
    DataArray
        Shaped and labelled like ``X``. ``attrs["corrections"]`` lists the steps that were done. To
        do one again, or an earlier one afterwards, is an error.

    Examples
    --------
    >>> import xarray as xr
    >>> from skmultiway.fluorescence import correct
    >>> blank = xr.DataArray([[0.0], [10], [0]], {"emission": [371, 399, 427], "excitation": [350]})
    >>> corrected = correct(blank + 28, blank=blank, raman=True, dilution=2)
    >>> corrected.values.ravel(), corrected.attrs["corrections"]
    (array([0.2, 0.2, 0.2]), 'blank, Raman units, dilution')
    """
    X = check_eems(X, "X")
    xarray = import_extra("xarray", "correct")
    given = {"emission": emission_factors, "excitation": excitation_factors}
    factors = {role: _check_factors(one, role, X) for role, one in given.items() if one is not None}
    from_blank = isinstance(raman, bool | np.bool_) and bool(raman)
    area = None if isinstance(raman, bool | np.bool_) else raman
    _check_needs(blank, "blank", raman=from_blank, blank_by=blank_by is not None)
    _check_needs(absorbance, "absorbance", baseline=baseline is not None)
    wanted = (factors or None, blank, absorbance, True if from_blank else area, dilution)
    steps = _check_order(X, [s for s, one in zip(_STEPS, wanted, strict=True) if one is not None])

    result = _apply_factors(X.astype(np.float64), factors)
    if blank is not None:
        blank = _apply_factors(_check_blank(blank, X), factors)
        result = result - _assign_blanks(X, _on_grid(blank, X), blank_by)
        if from_blank:
            area = _assign_blanks(X, xarray.DataArray(raman_area(blank)), blank_by, quiet=True)
    if absorbance is not None:
        spectra = for_each_sample(X, check_spectra(absorbance, "absorbance"), "absorbance")
        values = per_centimetre(spectra, path_length, baseline, X)
        pad, mode = check_flag(pad_absorbance, "pad_absorbance"), sample_mode(X)
        for role, factor in inner_filter(X, spectra["wavelength"].values, values, pad).items():
            result = result * xarray.Variable([mode or "sample", role], factor)[... if mode else 0]
    if area is not None:
        result = result / (area if from_blank else _per_sample(X, area, "raman"))
    if dilution is not None:
        result = result * _per_sample(X, dilution, "dilution")
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    corrected = X.copy(data=result.transpose(*X.dims).data.astype(dtype, copy=False))
    if X.chunks is None and corrected.chunks is None:
        _warn_lost_cells(X, corrected)
    corrected.attrs |= {"corrections": ", ".join(steps)} if steps else {}
    return corrected.assign_attrs(units="RU") if area is not None else corrected


def _check_needs(needed: Any, name: str, **uses: bool) -> None:
    for argument, is_used in uses.items():
        if is_used and needed is None:
            raise MultiwayError(
                f"{argument}= needs {name}=. Pass that too, or leave {argument}= out."
            )


def _steps_done(X: DataArray) -> list[str]:
    return [step for step in _STEPS if step in str(X.attrs.get("corrections", ""))]


def _check_order(X: DataArray, steps: list[str]) -> list[str]:
    """Return all the steps that the result will have had."""
    done = _steps_done(X)
    if done and steps and _STEPS.index(steps[0]) <= _STEPS.index(done[-1]):
        raise MultiwayError(
            f"X has already been corrected ({', '.join(done)}), so the step {steps[0]!r} would "
            "come twice or out of order. Start from the uncorrected X, and do all in one call."
        )
    return done + steps


def _check_factors(factors: Any, role: str, X: DataArray) -> DataArray:
    name = f"{role}_factors"
    factors = check_spectra(factors, name)
    if len(sample_names(factors)) > 1:
        raise MultiwayError(
            f"{name} must be one spectrum; got {name_samples(factors)}. Select one."
        )
    if mode := sample_mode(factors):
        factors = factors.isel({mode: 0})
    factors = factors.reset_coords(drop=True).dropna("wavelength").rename(wavelength=role)
    if not factors.size or not np.isfinite(interpolate(factors, role, X[role].values)).all():
        has = describe(factors[role].values) if factors.size else "no value"
        raise MultiwayError(
            f"{name} ({has}) does not cover the {role} of X ({describe(X[role].values)}). Cut X "
            f"with X.sel({role}=slice(...))."
        )
    return factors


def _apply_factors(X: DataArray, factors: dict[str, DataArray]) -> DataArray:
    for role, factor in factors.items():
        X = X * interpolate(factor, role, X[role].values).variable
    return X


def _check_blank(blank: Any, X: DataArray) -> DataArray:
    blank = check_eems(blank, "blank")
    if (ours := _steps_done(X)) != (theirs := _steps_done(blank)):
        raise MultiwayError(
            f"X and blank have had different corrections ({ours} and {theirs}). Pass both "
            "uncorrected."
        )
    return blank.astype(np.float64)


def _on_grid(blank: DataArray, X: DataArray) -> DataArray:
    """Return the cells of the blanks at the wavelengths of ``X``."""
    for role in ROLES:
        order, wanted = blank[role].values.argsort(), X[role].values.astype(float)
        axis = blank[role].values[order]
        if not (present := has_levels(axis, wanted)).all():
            absent = list_briefly((f"{nm:g}" for nm in wanted[~present]), 3)
            which = "" if sample_names(blank) == [None] else f" {name_samples(blank)}"
            raise MultiwayError(
                f"The blank{which} is on another grid than {name_samples(X)}: its {role} "
                f"({describe(axis)}) lacks {absent} nm. Cut X to the blank's wavelengths, or pass "
                f"blank.interp({role}=X.{role})."
            )
        blank = blank.isel({role: order[nearest(axis, wanted)]}).drop_vars(role)
    return blank


def _assign_blanks(X: DataArray, blanks: DataArray, by: str | None, quiet: bool = False) -> Any:
    """Return the blank, or its Raman area, for each sample or for all."""
    mode = sample_mode(blanks)
    if by is not None:
        if (
            by not in X.coords
            or by not in blanks.coords
            or X[by].dims not in ((), (sample_mode(X),))
        ):
            raise MultiwayError(
                f"blank_by={by!r} must be a coordinate of the samples of both X and blank. Add it "
                "with assign_coords; read_eems adds 'folder' if it reads several."
            )
        blanks = blanks if mode else blanks.expand_dims(by)
        means = blanks.groupby(by).mean() if mode else blanks
        level_of = {group: level for level, group in enumerate(means[by].values.tolist())}
        levels = np.array([level_of.get(group, -1) for group in np.atleast_1d(X[by]).tolist()])
        return for_each_sample(X, means, "blank", levels).variable
    if mode is None:
        return blanks.variable
    if (find_partners(X, blanks, "blank") >= 0).any():
        return for_each_sample(X, blanks, "blank").variable
    if not quiet and blanks.sizes[mode] == len(sample_names(X)) > _MOST_REPLICATES:
        warn(
            f"There are as many blanks as samples, but none ({name_samples(blanks)}) has the name "
            f"of a sample ({name_samples(X)}), so they were averaged. To pair them, give them the "
            f"same names; to average them, pass blank.mean({mode!r}).",
            MultiwayWarning,
        )
    return blanks.mean([mode]).variable


def _per_sample(X: DataArray, numbers: Any, name: str) -> Any:
    """Return one positive number, or that of each sample."""
    xarray = import_extra("xarray", "correct")
    if isinstance(numbers, Real):
        return check_positive(numbers, name)
    if isinstance(numbers, Mapping) or (hasattr(numbers, "items") and np.ndim(numbers) == 1):
        pairs = list(numbers.items())
        labels = np.fromiter((label for label, _ in pairs), object)
        numbers = xarray.DataArray([value for _, value in pairs], [("sample", labels)])
    if (
        not isinstance(numbers, xarray.DataArray)
        or numbers.ndim > 1
        or numbers.dtype.kind not in "fiu"
    ):
        raise MultiwayError(
            f"{name} must be a number, or numbers by the samples' names: a dict, a Series or a "
            f"DataArray; got a {type(numbers).__name__}."
        )
    numbers = for_each_sample(X, numbers, name) if numbers.ndim else numbers
    if numbers.chunks is None and not (is_sound := np.isfinite(numbers) & (numbers > 0)).all():
        raise MultiwayError(
            f"{name} must be above 0, and is not for {name_samples(X, ~is_sound.values)}."
        )
    return numbers.variable


def _warn_lost_cells(X: DataArray, corrected: DataArray) -> None:
    if (lost := corrected.isnull() & X.notnull()).any():
        excitation = X["excitation"].values[lost.any(set(X.dims) - {"excitation"}).values]
        warn(
            f"The blank lacks cells at excitation {list_briefly(f'{nm:g}' for nm in excitation)} "
            f"nm, so these are now missing in {name_samples(X, lost.any(ROLES).values)}. A fit "
            "leaves them out.",
            MissingDataWarning,
        )
