"""The tables of a paper: each component's spectra, and its intensity in each sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._containers import index_of_samples
from skmultiway._utils import Array, import_extra, public
from skmultiway.exceptions import MultiwayError
from skmultiway.fluorescence._labelled import blocks_of_samples
from skmultiway.io._loadings import (
    level_scales,
    loadings_table,
    name_components,
    peaks,
    read_loadings,
    split_model,
)
from skmultiway.preprocessing import MultiwayScaler, ScatterMasker

if TYPE_CHECKING:
    from pandas import DataFrame


@public("skmultiway.fluorescence")
def loadings(model: Any) -> DataFrame:
    """Return the emission and excitation spectra of the components, as one table.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or search
        A model of a labelled sample x emission x excitation array. If the pipeline scaled the
        wavelengths with a ``MultiwayScaler``, that is undone.

    Returns
    -------
    DataFrame
        Indexed by mode (``"emission"``, ``"excitation"``) and wavelength, with the columns C1, C2,
        ... in the model's order. Each spectrum peaks at 1, so that a component's part of a sample
        is its :func:`fmax` times its two spectra.

    Examples
    --------
    >>> from skmultiway import PARAFAC, datasets, fluorescence
    >>> X, _ = datasets.make_fluorescence(as_dataarray=True)
    >>> table = fluorescence.loadings(PARAFAC(3).fit(X))
    >>> table.loc["emission"].max().to_dict()
    {'C1': 1.0, 'C2': 1.0, 'C3': 1.0}
    """
    return loadings_table(model)


@public("skmultiway.fluorescence")
def fmax(model: Any, X: Any) -> DataFrame:
    """Return each component's intensity at its peak, in each sample.

    The scores come from the fixed loadings, so ``X`` may hold samples that the fit left out.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or search
        A model of sample x emission x excitation. The steps before it may mask cells and scale
        samples or wavelengths, but not centre.
    X : array-like of shape (n_samples, n_emission, n_excitation)
        The samples as they enter ``model``. A Dask array is read one block of samples at a time.

    Returns
    -------
    DataFrame
        A row for each sample and the columns C1, C2, ..., in the units of ``X``, whatever the
        pipeline normalised.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmultiway import PARAFAC, datasets, fluorescence, preprocessing
    >>> X, _ = datasets.make_fluorescence(as_dataarray=True)
    >>> normalise = preprocessing.MultiwayScaler(center=None, scale=0)
    >>> model = make_pipeline(normalise, PARAFAC(3)).fit(X[:15])
    >>> table = fluorescence.fmax(model, X)
    >>> table.shape, list(table)
    ((20, 3), ['C1', 'C2', 'C3'])
    """
    pandas = import_extra("pandas", "fmax")
    steps, found = split_model(model)
    heights = np.prod([peaks(spectra) for spectra in read_loadings(model).values()], axis=0)
    modes = (found.mode_names_ or ())[1:]
    if modes and set(modes) <= set(getattr(X, "dims", ())):
        X = X.transpose(..., *modes)
        X = X.expand_dims("sample") if X.ndim == 2 else X
    scores = np.concatenate([_scores(steps, found, block) for block in blocks_of_samples(X)])
    columns = pandas.Index(name_components(len(heights)), name="component")
    return pandas.DataFrame(scores * heights, index_of_samples(X, len(scores)), columns)


def _scores(steps: list[Any], model: Any, X: Any) -> Array:
    """Return the scores that the samples would have if no step had changed their size."""
    sizes = np.ones((len(X), 1))
    for step in steps:
        before, X = X, step.transform(X)
        if not isinstance(step, ScatterMasker):
            sizes *= _divisors(step, before, X)
    return np.asarray(model.transform(X), np.float64) * sizes


def _divisors(step: Any, before: Any, after: Any) -> Array:
    """Return, as a column, the number by which a step divided each sample."""
    old, new = (np.ma.filled(np.ma.asarray(X, np.float64), np.nan) for X in (before, after))
    if old.size == new.size and not (isinstance(step, MultiwayScaler) and step.means_):
        if isinstance(step, MultiwayScaler):
            new = (
                new.reshape(-1, *step.shape_[1:]) * level_scales(step, 1) * level_scales(step, 2).T
            )
        old, new = old.reshape(len(old), -1), new.reshape(len(old), -1)
        # A step may also blank some cells or fill others in, so most cells decide.
        ratios = np.ma.masked_invalid(np.ma.divide(old, new))
        divisors = np.ma.median(ratios, axis=1, keepdims=True)
        agrees = np.abs(ratios - divisors) <= 1e-4 * np.abs(divisors)
        if (agrees.mean(axis=1).filled(1) > 0.5).all():
            return divisors.filled(1.0)
    raise MultiwayError(
        f"The step {type(step).__name__} does more than scale each sample, as centring does, so "
        "the scores are no intensities in the units of X. Fit without it, or with "
        "MultiwayScaler(center=None, scale=0); to select wavelengths, cut X before the pipeline."
    )
