"""Labelled arrays, checked and matched by name and wavelength."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._containers import index_of_samples
from skmultiway._data._grids import ROLES, resample
from skmultiway._data._labels import find_levels
from skmultiway._utils import Array, import_extra, list_briefly
from skmultiway.exceptions import MultiwayError

if TYPE_CHECKING:
    from xarray import DataArray

# An Aqualog ends a sample's files in SEM or PEM, its blank's in BEM and its absorbance's in ABS.
_AQUALOG_ENDINGS = ("SEM", "PEM", "BEM", "ABS")


def check_eems(X: Any, name: str) -> DataArray:
    return _check_labelled(X, name, ROLES, "io.read_eems")


def check_spectra(spectra: Any, name: str) -> DataArray:
    """Return spectra in memory, as ([sample,] wavelength) with ascending wavelengths."""
    spectra = _check_labelled(spectra, name, ["wavelength"], "io.read_spectra")
    return spectra.compute().sortby("wavelength").transpose(..., "wavelength").astype(float)


def _check_labelled(X: Any, name: str, modes: Sequence[str], reader: str) -> DataArray:
    xarray = import_extra("xarray", "skmultiway.fluorescence")
    is_labelled = isinstance(X, xarray.DataArray)
    if not (is_labelled and set(modes) <= set(X.dims) and X.ndim <= len(modes) + 1 and X.size):
        got = f"the modes {dict(X.sizes)}" if is_labelled else f"a {type(X).__name__}"
        raise MultiwayError(
            f"{name} must be a DataArray with the modes {' and '.join(map(repr, modes))}, and at "
            f"most one of samples, as {reader} gives; got {got}."
        )
    for mode in modes:
        axis = X[mode].values
        is_numeric = mode in X.coords and axis.dtype.kind in "fiu" and np.isfinite(axis).all()
        if not is_numeric or len(set(axis)) < len(axis):
            raise MultiwayError(
                f"{name} must have distinct wavelengths in nm as the coordinate {mode!r}. Set them "
                "with assign_coords."
            )
    return X


def sample_mode(X: DataArray) -> Hashable | None:
    return next((mode for mode in X.dims if mode not in (*ROLES, "wavelength")), None)


def sample_names(X: DataArray) -> list[Any]:
    """Return the names of the samples; that of a single one is ``None`` if it has none."""
    mode = sample_mode(X) or "sample"
    if mode not in (*X.dims, *X.coords):
        return [None]
    samples = X if mode in X.dims else X.expand_dims(mode)
    return list(samples.get_index(mode).tolist())


def name_samples(X: DataArray, chosen: Any = None) -> str:
    """Return the names of some samples, by default of all, for a message."""
    names = sample_names(X)
    chosen = np.broadcast_to(True if chosen is None else chosen, len(names))
    picked = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return "the sample" if picked == [None] else list_briefly(map(repr, picked))


def find_partners(X: DataArray, other: DataArray, name: str) -> Array:
    """Return the level of ``other`` that has the name, or the stem, of each sample; else -1."""
    if any((mode := sample_mode(part)) and mode not in part.coords for part in (X, other)):
        return np.full(len(sample_names(X)), -1)
    ours, theirs = (np.array(list(map(str, sample_names(part)))) for part in (X, other))
    if repeated := [label for label, count in Counter(theirs.tolist()).items() if count > 1]:
        raise MultiwayError(
            f"{name} has {repeated[0]!r} more than once. Keep one, or average them."
        )
    by_name = find_levels(ours, theirs)
    by_stem = find_levels(*(np.array(list(map(_stem, names))) for names in (ours, theirs)))
    return np.where(by_name >= 0, by_name, by_stem)


def _stem(label: str) -> str:
    return label[:-3] if label.endswith(_AQUALOG_ENDINGS) else label


def for_each_sample(
    X: DataArray, other: DataArray, name: str, levels: Array | None = None
) -> DataArray:
    """Return the part of ``other`` that belongs to each sample of ``X``, in the order of ``X``."""
    ours, theirs = sample_mode(X), sample_mode(other)
    if levels is None:
        levels = find_partners(X, other, name)
        is_only_pair = len(levels) == len(sample_names(other)) == 1
        if is_only_pair and (theirs is None or sample_names(X) == [None]):
            levels = np.zeros(1, int)
    if (levels < 0).any():
        has = "one unnamed sample" if sample_names(other) == [None] else name_samples(other)
        raise MultiwayError(
            f"There is no {name} for {name_samples(X, levels < 0)}; {name} has {has}. Samples are "
            "matched by name: rename them (the readers' ending= drops the end of a file's name), "
            "or leave them out of X."
        )
    other = other.reset_coords(drop=True)
    other = other.drop_vars([theirs], errors="ignore") if theirs else other.expand_dims("sample")
    picked = other.isel({theirs or "sample": levels if ours else levels[0]})
    return picked.rename({theirs or "sample": ours}) if ours else picked


def interpolate(X: DataArray, mode: str, wavelengths: Any) -> DataArray:
    """Interpolate linearly along one mode, lazily if ``X`` is; NaN beyond its range."""
    xarray = import_extra("xarray", "skmultiway.fluorescence")
    axis, target = X[mode].values.astype(float), np.atleast_1d(wavelengths).astype(float)
    order = axis.argsort()
    return xarray.apply_ufunc(
        lambda values: resample(values[..., order], axis[order], target),
        X if X.chunks is None else X.chunk({mode: -1}),
        input_core_dims=[[mode]],
        output_core_dims=[[mode]],
        exclude_dims={mode},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {mode: len(target)}},
    ).assign_coords({mode: target})


def sample_index(X: Any) -> Any:
    """Return the index of a table with a row for each sample."""
    samples = X.transpose(mode, ...) if (mode := sample_mode(X)) else X.expand_dims("sample")
    return index_of_samples(samples, len(samples))


def blocks_of_samples(X: Any) -> Iterator[Any]:
    """Yield ``X`` itself or, of a Dask array, one block of samples after another in memory."""
    if getattr(X, "chunks", None) is None or not hasattr(X, "compute"):
        yield X
        return
    for stop, size in zip(np.cumsum(X.chunks[0]), X.chunks[0], strict=True):
        if size:
            yield X[stop - size : stop].compute()
