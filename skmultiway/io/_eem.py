"""Excitation-emission matrices from the files of any spectrofluorometer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from skmultiway._utils import check_choice, import_extra, list_briefly, public, run_tasks
from skmultiway.exceptions import MultiwayError
from skmultiway.io._file import Landscape, Reader
from skmultiway.io._folder import label_samples, list_files, report_left_out, try_reading
from skmultiway.io._samples import choose_samples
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

    The layout is recognised from the content: a grid with wavelengths along its top and its side,
    a pair of columns for each scan, scans one below another, or a row for each cell, with any
    titles and logs around it. The options are for files that are ambiguous: the error then names
    the one that settles the matter.

    Parameters
    ----------
    path : str or path-like
        The file.
    rows : {"emission", "excitation"}, optional
        What the rows of the file are; with a row for each cell, its first column of wavelengths.
        By default the labels, the wavelengths and the intensities decide.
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
        raise MultiwayError(f"{file} is a folder. Use read_eems to read all its files.")
    samples = reader.read(file)
    if len(samples) > 1:
        raise MultiwayError(
            f"{file}: The sheets or samples {list_briefly(map(repr, samples))} each hold a grid. "
            "Use read_eems to read them all, or choose a sheet with sheet=."
        )
    (landscape,) = samples.values()
    return xarray.DataArray(landscape.values, _coordinates(landscape), list(landscape.axes))


@public("skmultiway.io")
def read_eems(
    paths: Any,
    *,
    align: str = "exact",
    ending: str | None = None,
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
    r"""Read the excitation-emission matrices of many files, and stack them as samples.

    Parameters
    ----------
    paths : str, path-like or iterable of them
        Files, folders, or patterns such as ``"run/**/*.csv"``. A list keeps its order; otherwise
        files are sorted by name, ``s2`` before ``s10``. Of a folder or a pattern, the files that
        are no samples (absorbance, notes, contour copies) are left out with a warning. A sample
        that cannot be read is an error. A folder with only subfolders and notes is searched.
    align : {"exact", "cut", "interpolate"}, default="exact"
        What to do if the wavelengths differ by more than 0.01 nm: refuse the odd files by name;
        keep the wavelengths that all share; or interpolate linearly onto the most common
        wavelengths, within the range that all cover.
    ending : str, optional
        Read only the files whose stem ends in this text, and drop it from the names. With an
        Aqualog, ``"SEM"`` gives the samples and ``"BEM"`` their blanks, under the same names.
    rows, emission, excitation, decimal, na_values, sheet, encoding, max_file_size
        As in :func:`read_eem`, for every file.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar over the files.

    Returns
    -------
    xarray.DataArray of shape (n_samples, n_emission, n_excitation)
        The wavelengths ascend. Samples are named after their files or, in a file of several, as
        they are there. If they come from several folders, the coordinate ``folder`` says which.
        ``attrs["left_out"]`` lists the files that were left out, if any, and why.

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
    files = list_files(paths, ending)
    # A worker that was started earlier may stand in another directory.
    tasks = [(reader.read, path if n_jobs is None else path.absolute()) for path in files]
    results = run_tasks(try_reading, tasks, n_jobs=n_jobs, verbose=verbose, unit="file")
    samples, left_out = choose_samples(reader, files, dict(zip(files, results, strict=True)))
    by_place = {
        f"{path} ({name})" if name else str(path): landscape
        for path, landscapes in samples.items()
        for name, landscape in landscapes.items()
    }
    stacked = stack(by_place, align)
    coordinates = label_samples(samples, ending) | _coordinates(stacked)
    dims = ["sample", *stacked.axes]
    return xarray.DataArray(stacked.values, coordinates, dims, attrs=report_left_out(left_out))


def _coordinates(landscape: Landscape) -> dict[str, Any]:
    return {role: (role, axis, {"units": "nm"}) for role, axis in landscape.axes.items()}
