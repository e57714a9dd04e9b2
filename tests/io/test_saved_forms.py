"""Random grids and long tables, saved in the many ways that people and programs save them."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmultiway.io import from_long, read_eem

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932"]
TITLES = [
    ["Sample: 25 °C; slit 5, 5"],
    ["Scan", "12", "of", "300"],
    ["Ex", "from", "250", "450"],
    [],
]
N_SEEDS = 250


class Style:
    """A random way to save a table."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.delimiter = self.pick(",", ";", "\t", "|", " ", None)
        self.mark = self.pick(".", ",")
        self.blank = self.pick("NaN", "NA", "#N/A", *[""] * 3 * (self.delimiter != " "))
        self.format = self.pick(
            "{:.15g}", "{:.2f}", "{:.4E}", "{:.0f}", "{:.3f}", "{:,.2f}", "{:g}"
        )

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def draw_values(self, shape):
        """Return numbers that survive the format, with some missing."""
        values = self.rng.normal(self.pick(0, 5), 1, shape) * self.pick(1e-2, 1, 80, 1e3, 1e6)
        rounded = [float(self.format.format(v).replace(",", "")) for v in values.ravel().tolist()]
        holes = self.rng.random(shape) < self.pick(0, 0.2)
        holes.flat[0] = False
        return np.where(holes, np.nan, np.reshape(rounded, shape))

    def draw_axis(self, start):
        axis = start + self.pick(1, 2.5, 0.463, 5) * np.arange(self.rng.integers(2, 12))
        return axis.round(3)

    def spell(self, number, form=None):
        if np.isnan(number):
            return self.blank
        if self.delimiter is None:
            return float(number)
        text = (form or self.format).format(float(number))
        return text.translate(str.maketrans(".,", ",.")) if self.mark == "," else text

    def save(self, write, rows):
        for _ in range(self.pick(0, 0, 2)):
            rows.insert(self.rng.integers(len(rows) + 1), [])
        rows = [self.pick(*TITLES) for _ in range(self.pick(0, 1, 3))] + rows
        rows += self.pick([], [[], ["End"]])
        if self.delimiter is None:
            return write({"data": rows})
        if self.delimiter != " " and self.pick(True, False):  # spreadsheets pad every row
            width = max(map(len, rows)) + self.pick(0, 2)
            rows = [row + [""] * (width - len(row)) for row in rows]
        text = io.StringIO()
        quoting, end = self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), self.pick("\n", "\r\n", "\r")
        csv.writer(text, delimiter=self.delimiter, quoting=quoting, lineterminator=end).writerows(
            rows
        )
        content = text.getvalue().removesuffix(self.pick("", end))
        return write(content, encoding=self.pick(*ENCODINGS))

    def read(self, reader, *arguments):
        """Only three digits after the mark may be refused, and then decimal= must settle it."""
        try:
            return reader(*arguments)
        except ValueError as error:
            if "decimals or thousands" not in str(error) or self.format not in ("{:.3f}", "{:g}"):
                raise
            return reader(*arguments, decimal=self.mark)


def random_grid(style):
    emission, excitation = style.draw_axis(style.pick(320, 990)), style.draw_axis(240)
    values = style.draw_values((len(emission), len(excitation)))
    laid, down, across = style.pick(
        (values, emission, excitation), (values.T, excitation, emission)
    )
    i, j = style.pick(1, -1), style.pick(1, -1)
    unit = style.pick("{:g}", "{:.3f}", "{:g}nm")
    rows = [[style.pick("", "nm", "Ex/Em"), *(style.spell(nm, unit) for nm in across[::j])]]
    for nm, row in zip(down[::i], laid[::i, ::j], strict=True):
        rows.append([style.spell(nm, "{!r}"), *map(style.spell, row)])
    return rows, values, emission, excitation


def random_long_table(style):
    labels = [["a b", "c,d", 'e"f'], np.arange(1, 4), np.array([250, 252.5, 1000])]
    values = style.draw_values((3, 3, 3))
    rows = [
        [labels[0][i], str(labels[1][j]), style.spell(labels[2][k], "{:g}"), style.spell(v), "ok"]
        for (i, j, k), v in np.ndenumerate(values)
        if not np.isnan(v) or i == j == k or style.pick(True, False)
    ]
    rows = [
        ["name", "day", "nm", "y", "note"],
        *(rows[i] for i in style.rng.permutation(len(rows))),
    ]
    order = style.rng.permutation(5)
    return [[row[i] for i in order] for row in rows], values, *labels


def read_long(path, **options):
    return from_long(path, ["name", "day", "nm"], "y", **options)


both_readers = pytest.mark.parametrize(
    ("make", "reader"), [(random_grid, read_eem), (random_long_table, read_long)]
)


@both_readers
def test_every_form_gives_the_array_back(write, make, reader):
    for seed in range(N_SEEDS):
        style = Style(seed)
        rows, values, *labels = make(style)
        X = style.read(reader, style.save(write, rows))
        assert_array_equal(X, values, err_msg=f"seed {seed}")
        for dim, expected in zip(X.dims, labels, strict=True):
            assert_array_equal(X[dim], expected, err_msg=f"seed {seed}")


@both_readers
@pytest.mark.filterwarnings("ignore::skmultiway.exceptions.MultiwayWarning")
def test_damaged_files_are_read_or_refused_by_name(write, make, reader):
    messages = []
    for seed in range(N_SEEDS):
        style = Style(seed)
        path = style.save(write, make(style)[0])
        content = path.read_bytes()
        start = style.rng.integers(len(content))
        scrap = style.pick(b"", b'"', b"\n", b",", b";;", b"\t", b"\xff", b"300", b" ")
        path.write_bytes(content[:start] + scrap + content[start + style.pick(0, 1, 9, 10**6) :])
        try:
            reader(path)
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > N_SEEDS / 4
    assert all(message.startswith(f"{path}: ") for message in messages)
