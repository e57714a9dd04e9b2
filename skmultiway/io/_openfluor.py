"""The files in which the OpenFluor database (Murphy et al., 2014) holds published models."""

from __future__ import annotations

import datetime
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultiway._utils import list_briefly, public, warn
from skmultiway.exceptions import MissingDataWarning, MultiwayError
from skmultiway.io._file import Reader
from skmultiway.io._grid import read_cells
from skmultiway.io._loadings import loadings_table, peaks, split_model, tabulate
from skmultiway.io._numbers import NumberFormat, is_number
from skmultiway.io._source import (
    OtherContent,
    Table,
    check_path,
    filled_width,
    quote,
    readable,
)
from skmultiway.io._wavelengths import check_axis

if TYPE_CHECKING:
    from pandas import DataFrame

_FIELDS = (
    *("name", "creator", "email", "doi", "reference", "unit", "toolbox", "date", "fluorometer"),
    *("nSample", "constraints", "validation", "methods", "preprocess", "sources", "ecozones"),
    "description",
)
_LONGEST_DESCRIPTION = 256
_KEYS = {"excitation": "Ex", "emission": "Em"}
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


@public("skmultiway.io")
def write_openfluor(model: Any, path: Any, **fields: Any) -> None:
    """Write a model's spectra in the format that the OpenFluor database takes.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or search, or DataFrame
        A model of a labelled sample x emission x excitation array, or a table of its loadings.
    path : str or path-like
        The text file to write. It is replaced if it exists.
    **fields : str
        Any of ``name``, ``creator``, ``email``, ``doi``, ``reference``, ``unit``, ``toolbox``,
        ``date``, ``fluorometer``, ``nSample``, ``constraints``, ``validation``, ``methods``,
        ``preprocess``, ``sources``, ``ecozones`` and ``description`` (at most 256 characters).
        Tabs and line breaks become spaces, and double quotes single ones. ``name``, ``toolbox``,
        ``date`` and ``nSample`` are filled in by default.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmultiway import PARAFAC, datasets, io
    >>> X, _ = datasets.make_fluorescence(as_dataarray=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lakes.txt")
    ...     io.write_openfluor(PARAFAC(3).fit(X), path, unit="RU")
    ...     print(io.read_openfluor(path).attrs["nSample"])
    20
    """
    file, table = check_path(path, "path"), loadings_table(model)
    if unknown := [key for key in fields if key not in _FIELDS]:
        raise MultiwayError(
            f"OpenFluor has no field {list_briefly(map(repr, unknown))}. Choose from "
            f"{', '.join(_FIELDS)}."
        )
    known = table.attrs if table is model else {"nSample": len(split_model(model)[1].factors_[0])}
    defaults = {"name": file.stem, "toolbox": "skmultiway", "date": datetime.date.today()}
    texts = {key: _one_cell((defaults | known | fields).get(key)) for key in _FIELDS}
    if len(texts["description"]) > _LONGEST_DESCRIPTION:
        raise MultiwayError(
            f"description has {len(texts['description'])} characters, and OpenFluor takes "
            f"{_LONGEST_DESCRIPTION}. Shorten it."
        )
    lines = ["#", "# Fluorescence Model", "#", *(f"{key}\t{text}" for key, text in texts.items())]
    lines += ["#", "# Excitation/Emission (Ex, Em), wavelength (nm), component loadings", "#"]
    for role, key in _KEYS.items():
        lines += _write_spectra(table.loc[role], role, key)
    file.write_bytes("".join(f"{line}\n" for line in lines).encode("utf-8", "replace"))


def _one_cell(value: Any) -> str:
    return _BREAKS.sub(" ", "" if value is None else str(value)).replace('"', "'").strip()


def _write_spectra(table: DataFrame, role: str, key: str) -> list[str]:
    is_known = np.isfinite(table.to_numpy(float)).all(axis=1)
    values = table.to_numpy(float)[is_known]
    if not (len(values) and (heights := peaks(values)).all()):
        raise MultiwayError(f"A component has no {role} spectrum. Fit fewer components.")
    if not is_known.all():
        warn(
            f"The loadings at {role} {list_briefly(f'{nm:g}' for nm in table.index[~is_known])} nm "
            "are unknown, so the file leaves these wavelengths out.",
            MissingDataWarning,
        )
    return [
        "\t".join([key, f"{wavelength:.10g}", *(f"{value:.8f}" for value in row)])
        for wavelength, row in zip(table.index[is_known], values / heights, strict=True)
    ]


@public("skmultiway.io")
def read_openfluor(
    path: Any, *, encoding: str | None = None, max_file_size: float = 50e6
) -> DataFrame:
    r"""Read the spectra of a model from an OpenFluor file.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        The code page of the fields, if the file is neither in Unicode nor in ``"cp1252"``.
    max_file_size : float, default=50e6
        A file of more bytes is refused before it is read.

    Returns
    -------
    DataFrame
        Like that of :func:`skmultiway.fluorescence.loadings`: indexed by mode and wavelength, with
        columns C1, C2, ... that peak at 1. ``attrs`` has the fields as text, empty if absent.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmultiway.io import read_openfluor
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.txt")
    ...     _ = path.write_text("name\tBog\nEx\t250\t1\nEx\t260\t0.5\nEm\t400\t0.2\nEm\t410\t1\n")
    ...     table = read_openfluor(path)
    >>> table.attrs["name"], table.loc["emission", "C1"].to_dict()
    ('Bog', {400.0: 0.2, 410.0: 1.0})
    """
    reader = Reader.check(None, None, None, None, None, None, encoding, max_file_size)
    file = check_path(path, "path")
    first, *others = reader.read_tables(file, _read_table).values()
    if others:
        raise MultiwayError(f"{file}: Several sheets hold a model. Save each in a file of its own.")
    return first


def _read_table(table: Table) -> dict[str, DataFrame]:
    keys = [row.cells[0].strip().lower() for row in table.rows]
    rows = {
        role: [row for row, key in zip(table.rows, keys, strict=True) if key == wanted.lower()]
        for role, wanted in _KEYS.items()
    }
    if min(map(len, rows.values())) < 2:
        raise OtherContent("This is no OpenFluor file: it lacks rows that start with Ex and Em.")
    spectra = {}
    width = max(3, *(filled_width(row.cells) for part in rows.values() for row in part))
    for role, part in rows.items():
        block = read_cells(table, part, range(1, width), NumberFormat())
        if np.isnan(block).any():
            line = part[np.isnan(block).any(axis=1).argmax()].number
            raise MultiwayError(f"Line {line} lacks some of its {width - 1} numbers. Correct it.")
        check_axis(block[:, 0], f"the rows of the {role}")
        spectra[role] = block[:, 0], block[:, 1:]
    result = tabulate(spectra)
    result.attrs = dict.fromkeys(_FIELDS, "")
    fields = {key.lower(): key for key in _FIELDS}
    for row, key in zip(table.rows, keys, strict=True):
        cells = row.cells[1 : filled_width(row.cells)]
        if key in fields:
            text = readable((table.delimiter or " ").replace("\t", " ").join(cells))
            result.attrs[fields[key]] = "" if text == "?" else text
        elif key not in ("ex", "em") and len(cells) == width - 1 and all(map(is_number, cells)):
            raise MultiwayError(
                f"Line {row.number} starts with {quote(key)}, not Ex or Em. Correct it."
            )
    return {"": result}
