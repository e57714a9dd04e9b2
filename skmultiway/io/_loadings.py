"""The spectra of a PARAFAC model's components, as the table that papers and OpenFluor give."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._grids import ROLES
from skmultiway._utils import Array, import_extra, name_component
from skmultiway.decomposition._wrappers import all_steps, find_model
from skmultiway.exceptions import MultiwayError
from skmultiway.preprocessing import MultiwayScaler

if TYPE_CHECKING:
    from pandas import DataFrame


def name_components(n_components: int) -> list[str]:
    return list(map(name_component, range(n_components)))


def split_model(model: Any) -> tuple[list[Any], Any]:
    """Return the steps before the three-way PARAFAC model in ``model``, and that model."""
    remedy = "Fit a PARAFAC, or read this model with its transform and factor_tables."
    found = find_model(model, "A table of components", "components", remedy).estimator
    if [getattr(factor, "ndim", None) for factor in found.factors_] != [2, 2, 2]:
        raise MultiwayError(
            "model must have one matrix of loadings for each of sample, emission and excitation; "
            f"got a {type(found).__name__} of {len(found.factors_)} modes. Fit a three-way PARAFAC."
        )
    steps = all_steps(model)
    return steps[: next(i for i, step in enumerate(steps) if step is found)], found


def level_scales(step: Any, mode: int) -> Array:
    """Return, as a column, what a step divides the wavelengths of a mode by."""
    scales = step.scales_ if isinstance(step, MultiwayScaler) else {}
    return np.reshape(scales.get(mode, 1.0), (-1, 1))


def read_loadings(model: Any) -> dict[int, Array]:
    """Return the unit loadings of modes 1 and 2, with any scaling of wavelengths undone."""
    steps, found = split_model(model)
    spectra = {}
    for mode in (1, 2):
        factor = found.factors_[mode].astype(np.float64)
        norms = np.sqrt(np.nansum(factor**2, axis=0))
        spectra[mode] = factor / np.where(norms > 0, norms, 1)
        for step in steps:
            spectra[mode] = spectra[mode] * level_scales(step, mode)
    return spectra


def peaks(spectra: Array) -> Array:
    """Return the value of each column that is farthest from 0."""
    known = np.nan_to_num(spectra)
    return known[np.abs(known).argmax(axis=0), np.arange(known.shape[1])]


def tabulate(spectra: dict[str, tuple[Array, Array]]) -> DataFrame:
    """Return the table of each role's wavelengths and loadings, with columns that peak at 1."""
    pandas = import_extra("pandas", "A table of loadings")
    tables = {}
    for role in ROLES:
        wavelengths, values = spectra[role]
        heights = peaks(values)
        columns = pandas.Index(name_components(len(heights)), name="component")
        scaled = values / np.where(heights, heights, 1)
        tables[role] = pandas.DataFrame(scaled, wavelengths, columns).sort_index()
    return pandas.concat(tables, names=["mode", "wavelength"])


def loadings_table(model: Any) -> DataFrame:
    """Return the table of a fitted model, or the table itself if that is what ``model`` is."""
    if hasattr(model, "columns"):
        if model.index.nlevels != 2 or set(model.index.get_level_values(0)) != set(ROLES):
            raise MultiwayError(
                "A table of loadings must be indexed by mode ('emission', 'excitation') and "
                "wavelength, like those of fluorescence.loadings and io.read_openfluor."
            )
        return model
    _, found = split_model(model)
    names, labels = found.mode_names_ or (), found.labels_ or ()
    if set(names[1:]) != set(ROLES) or any(
        axis is None or axis.dtype.kind not in "fiu" for axis in labels[1:]
    ):
        raise MultiwayError(
            "The model does not know its wavelengths. Fit it to a DataArray whose modes 'emission' "
            "and 'excitation' have them as coordinates, as those of io.read_eems do."
        )
    spectra = read_loadings(model)
    return tabulate({names[mode]: (labels[mode].astype(float), spectra[mode]) for mode in spectra})
