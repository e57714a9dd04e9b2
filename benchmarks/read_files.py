"""Time read_eems on a folder of 200 x 60 grids, in several forms, beside a bare pandas loop.

Run: python benchmarks/read_files.py [--files 500] [--n-jobs 2]
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmultiway.datasets import make_fluorescence
from skmultiway.io import read_eems


class Form(NamedTuple):
    """A way to save a grid."""

    sep: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    transposed: bool = False


FORMS = {
    "plain CSV": Form(),
    "semicolons, decimal commas": Form(";", ",", "cp1252"),
    "UTF-16 tabs, excitation on the rows": Form("\t", ".", "utf-16", transposed=True),
}


def write_files(X: Any, folder: Path, form: Form) -> None:
    for number, sample in enumerate(X):
        table = (sample.T if form.transposed else sample).to_pandas().rename_axis(index=None)
        table.to_csv(
            folder / f"s{number}.csv",
            sep=form.sep,
            decimal=form.decimal,
            encoding=form.encoding,
            float_format="%.8g",
        )


def time_form(X: Any, form: Form, n_jobs: int | None) -> tuple[float, float]:
    """Return the seconds of read_eems, and of pandas when it is told the form."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(X, folder, form)
        start = time.perf_counter()
        read = read_eems(folder, n_jobs=n_jobs)
        middle = time.perf_counter()
        for path in folder.iterdir():
            pd.read_csv(path, sep=form.sep, decimal=form.decimal, encoding=form.encoding)
        end = time.perf_counter()
    np.testing.assert_allclose(read, X, rtol=1e-7)
    return middle - start, end - middle


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=500)
    parser.add_argument("--n-jobs", type=int)
    arguments = parser.parse_args()
    X, _ = make_fluorescence((arguments.files, 200, 60), scatter=True, as_dataarray=True)
    print(f"| {arguments.files} files of 200 x 60 | read_eems | per file | pandas, told the form |")
    print("|---|---|---|---|")
    for name, form in FORMS.items():
        ours, theirs = time_form(X, form, arguments.n_jobs)
        print(f"| {name} | {ours:.2f} s | {1000 * ours / len(X):.1f} ms | {theirs:.2f} s |")


if __name__ == "__main__":
    main()
