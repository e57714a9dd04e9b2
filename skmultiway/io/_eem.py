"""Excitation-emission matrices from the files of any spectrofluorometer."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from skmultiway._utils import (
    check_choice,
    import_extra,
    list_briefly,
    public,
    run_tasks,
    warn,
)
from skmultiway.exceptions import MultiwayWarning
from skmultiway.io._file import Landscape, Reader
from skmultiway.io._folder import list_files, name_samples
from skmultiway.io._source import check_path
from skmultiway.io._stack import stack

if TYPE_CHECKING:
    from xarray import DataArray


@public("skmultiway.io")
def read_eem(
    path: Any,
    *,
    rows: str | None = None,
    emission: Any = None,
    excitation: Any = None,
    decimal: str | None = None,
    na_values: Any = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    max_file_size: float = 50e6,
) -> DataArray:
    r"""Read one excitation-emission matrix from a text file or an .xlsx workbook.

    The layout is recognised from the content. It is a grid with wavelengths along its top and its
    side, or a pair of columns for each scan, with any titles and logs around it. The options are
    for files that are ambiguous: the error then names the one that settles the matter.

    Parameters
    ----------
    path : str or path-like
        The file.
    rows : {"emission", "excitation"}, optional
        What the rows of the file are. By default its labels, its ranges of wavelengths and the
        side of the diagonal that holds the light decide.
    emission, excitation : array-like, optional
        Wavelengths in nm that the file lacks, in the file's order.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    na_values : str, number or list of them, optional
        What marks a missing cell, beside a blank, ``NaN``, ``NA``, ``#N/A``, a dash and the like.
    sheet : str or int, optional
        The name or number (from 0) of a workbook's sheet, if several hold a grid.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark. Grids seldom need it.
    max_file_size : float, default=50e6
        A file of more bytes is refused before it is read.

    Returns
    -------
    xarray.DataArray of shape (n_emission, n_excitation)
        The intensities, NaN where missing, with ascending wavelengths as coordinates.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmultiway.io import read_eem
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lake.csv")
    ...     _ = path.write_text("Lake water\n;260;250\n400;1,5;2,5\n410;;4,5\n")
    ...     eem = read_eem(path)
    >>> eem.dims, eem.excitation.values
    (('emission', 'excitation'), array([250., 260.]))
    >>> eem.values
    array([[2.5, 1.5],
           [4.5, nan]])
    """
    xarray = import_extra("xarray", "read_eem")
    reader = Reader.check(
        rows, emission, excitation, decimal, na_values, sheet, encoding, max_file_size
    )
    file = check_path(path, "path")
    if file.is_dir():
        raise ValueError(f"{file} is a folder. Use read_eems to read all its files.")
    landscape = reader.read(file)
    return xarray.DataArray(landscape.values, coords=_coordinates(landscape))


@public("skmultiway.io")
def read_eems(
    paths: Any,
    *,
    align: str = "exact",
    rows: str | None = None,
    emission: Any = None,
    excitation: Any = None,
    decimal: str | None = None,
    na_values: Any = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    max_file_size: float = 50e6,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> DataArray:
    r"""Read one excitation-emission matrix from each of many files, and stack them as samples.

    Parameters
    ----------
    paths : str, path-like or iterable of them
        Files, folders, or patterns such as ``"run/**/*.csv"``. A list keeps its order; otherwise
        files are sorted by name, ``s2`` before ``s10``. In a folder, hidden files are ignored,
        and one that holds no grid is skipped with a warning unless it is named like a table.
    align : {"exact", "cut", "interpolate"}, default="exact"
        What to do if the wavelengths differ by more than 0.01 nm: refuse the odd files by name;
        keep the wavelengths that all share; or interpolate linearly onto the most common
        wavelengths, within the range that all cover.
    rows, emission, excitation, decimal, na_values, sheet, encoding, max_file_size
        As in :func:`read_eem`, for every file.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar over the files.

    Returns
    -------
    xarray.DataArray of shape (n_samples, n_emission, n_excitation)
        The samples are named after the files, and the wavelengths ascend.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmultiway.io import read_eems
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("day10.csv", "day2.csv"):
    ...         _ = pathlib.Path(folder, name).write_text(",250,260\n400,1,2\n410,3,4\n420,5,6\n")
    ...     X = read_eems(folder)
    >>> X.shape, X["sample"].values.tolist()
    ((2, 3, 2), ['day2', 'day10'])
    """
    xarray = import_extra("xarray", "read_eems")
    align = check_choice(align, "align", ("exact", "cut", "interpolate"))
    reader = Reader.check(
        rows, emission, excitation, decimal, na_values, sheet, encoding, max_file_size
    )
    files = list_files(paths)
    # A worker that was started earlier may stand in another directory.
    tasks = [(reader, path if n_jobs is None else path.absolute()) for path in files]
    results = run_tasks(_try_reading, tasks, n_jobs=n_jobs, verbose=verbose, unit="file")
    landscapes = _keep_readable(files, dict(zip(files, results, strict=True)))
    stacked = stack(landscapes, align)
    samples = ("sample", name_samples(list(landscapes)))
    return xarray.DataArray(stacked.values, coords=[samples, *_coordinates(stacked)])


def _coordinates(landscape: Landscape) -> list[Any]:
    return [(role, axis, {"units": "nm"}) for role, axis in landscape.axes.items()]


def _try_reading(reader: Reader, path: Path) -> Landscape | str:
    """Return the cause of a failure, so that one error can name all the bad files."""
    try:
        return reader.read(path)
    except ValueError as error:
        return str(error)


def _keep_readable(
    required: dict[Path, bool], results: dict[Path, Landscape | str]
) -> dict[Path, Landscape]:
    landscapes = {path: one for path, one in results.items() if not isinstance(one, str)}
    failed = [path for path in results if path not in landscapes]
    if fatal := [path for path in failed if required[path] or not landscapes]:
        others = f" These cannot be read either: {list_briefly(fatal[1:])}." if fatal[1:] else ""
        raise ValueError(f"{results[fatal[0]]}{others}")
    if failed:
        warn(
            f"Skipped {list_briefly(path.name for path in failed)}: no grid could be read there. "
            "read_eem gives the cause, and a pattern such as '*.csv' leaves them out.",
            MultiwayWarning,
        )
    return landscapes
