"""Which published components a model's components are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._data._grids import ROLES, covers, resample
from skmultiway._linalg.products import unit_columns
from skmultiway._utils import Array, check_number, import_extra, public
from skmultiway.io import read_openfluor
from skmultiway.io._folder import label_samples, list_files, read_files
from skmultiway.io._loadings import loadings_table

if TYPE_CHECKING:
    from pandas import DataFrame

_LEAST_COVERAGE = 0.5  # below it, two spectra are compared by little more than their tails


@public("skmultiway.fluorescence")
def match_published(model: Any, published: Any, *, threshold: float = 0.95) -> DataFrame:
    """Find the closest component of each published model, for each component of a model.

    Spectra are compared by Tucker's congruence, over the range that both models cover. The
    published ones are interpolated linearly onto the model's wavelengths.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or search, or DataFrame
        A model of a labelled array, or a table of its :func:`loadings`.
    published : path, folder, pattern, DataFrame, or a list or dict of them
        OpenFluor files, or tables from :func:`skmultiway.io.read_openfluor`. A dict names them, and
        may hold fitted models too.
    threshold : float, default=0.95
        The congruence that a match needs in both modes, as in OpenFluor (Murphy et al., 2014).

    Returns
    -------
    DataFrame
        A row for each ``component`` and published ``model``, the closest first. ``partner`` is the
        published component, and ``emission`` and ``excitation`` are the congruences. ``coverage``
        is the least share of any of the four spectra's sum of squares that lies in the common
        range. ``match`` says whether both congruences reach ``threshold``, and ``coverage`` 0.5.

    Examples
    --------
    >>> from skmultiway import PARAFAC, datasets, fluorescence
    >>> X, _ = datasets.make_fluorescence(as_dataarray=True)
    >>> earlier = fluorescence.loadings(PARAFAC(3).fit(X[:10, ::2, 2:]))
    >>> found = fluorescence.match_published(PARAFAC(3).fit(X[10:]), {"earlier": earlier})
    >>> found["match"].tolist()
    [True, True, True]
    """
    pandas = import_extra("pandas", "match_published")
    threshold = check_number(threshold, "threshold", maximum=1)
    ours, rows = loadings_table(model), []
    for name, theirs in _read_published(published).items():
        (emission, em_share), (excitation, ex_share) = (
            _compare(ours.loc[role], theirs.loc[role]) for role in ROLES
        )
        coverage, worst = np.minimum(em_share, ex_share), np.minimum(emission, excitation)
        is_match = (worst >= threshold) & (coverage >= _LEAST_COVERAGE)
        merit = 2 * is_match + emission.clip(0) * excitation.clip(0)
        for i, j in enumerate(merit.argmax(axis=1)):
            figures = (one[i, j] for one in (emission, excitation, coverage, is_match))
            rows.append(((i, -merit[i, j]), (ours.columns[i], name, theirs.columns[j], *figures)))
    columns = ["component", "model", "partner", *ROLES, "coverage", "match"]
    return pandas.DataFrame(
        [row for _, row in sorted(rows, key=lambda pair: pair[0])], columns=columns
    )


def _read_published(published: Any) -> dict[Any, DataFrame]:
    if hasattr(published, "columns"):
        published = [published]
    if isinstance(published, list | tuple) and any(hasattr(one, "columns") for one in published):
        tables = [_as_table(one) for one in published]
        names = [table.attrs.get("name") for table in tables]
        is_named = all(names) and len(set(names)) == len(names)
        return dict(zip(names if is_named else range(len(names)), tables, strict=True))
    if isinstance(published, Mapping):
        return {name: _as_table(one) for name, one in published.items()}
    found, _ = read_files(list_files(published), read_openfluor, "OpenFluor file")
    names = label_samples(dict.fromkeys(found, ("",)), None)["sample"]
    return dict(zip(names, found.values(), strict=True))


def _as_table(one: Any) -> DataFrame:
    return (
        loadings_table(one)
        if hasattr(one, "columns") or hasattr(one, "fit")
        else read_openfluor(one)
    )


def _compare(ours: DataFrame, theirs: DataFrame) -> tuple[Array, Array]:
    """Return the congruence and the coverage of each pair of spectra."""
    ours, theirs = (table.dropna().sort_index() for table in (ours, theirs))
    (a, a_nm), (b, b_nm) = (
        (one.to_numpy(float), one.index.to_numpy(float)) for one in (ours, theirs)
    )
    shared = covers(b_nm, a_nm)
    if shared.sum() < 2:
        return (np.zeros((a.shape[1], b.shape[1])),) * 2
    resampled = resample(b, b_nm, a_nm[shared], 0)
    congruence = unit_columns(a[shared])[0].T @ unit_columns(resampled)[0]
    shares = (
        np.sum(unit_columns(x)[0][part] ** 2, axis=0)
        for x, part in ((a, shared), (b, covers(a_nm, b_nm)))
    )
    return congruence.clip(-1, 1), np.minimum.outer(*shares)
