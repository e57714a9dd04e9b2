"""Wavelengths, and the words around them, in the margins of a grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmultiway._data._grids import ROLES
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError
from skmultiway.io._numbers import tidy
from skmultiway.io._source import readable, spellings

NANOMETRES = (150.0, 2000.0)
_MAX_CELLS = 25_000_000

_SHORT = r"(?<![a-z])(?:wl|lambda)?{}(?:wl|wave[a-z]*|scan)?(?![a-z])"  # as in "EmWl"
_WORDS = {
    "emission": _SHORT.format("emi?")
    + r"|[eé]mis|蛍光|荧光波长|発光|发射|發射|방출|эмис|испуск|регистрац",
    "excitation": _SHORT.format("exc?") + r"|e[xc]cita|anregung|励起|激发|激發|여기|возбужд",
}
_ROLE = {role: re.compile(words, re.IGNORECASE) for role, words in _WORDS.items()}
_NUMBER_IN_LABEL = re.compile(
    r"(|.{0,200}?[^\d.,+-]|.{0,200}?\D[.-])\+?(\d+(?:[.,]\d*)?(?:e\+?\d+)?)[\s_(\[]*(nm)?[)\]]?",
    re.IGNORECASE,
)
# What may stand before the number: R's X, or a word for a wavelength or an intensity.
_INTRODUCTION = re.compile(
    r"(?:^x|(?:^|[^a-z])(?:wavelength|lambda|wl|nm|int|intensity|counts|cps)|λ|波[長长]|^[a-z]+\s?[(@]"
    rf"|(?:{'|'.join(_WORDS.values())})[^\W\d_]*(?:\d{{1,3}}\s)?)[\W_]*$",
    re.IGNORECASE,
)
_AFTER_NAME = re.compile(rf"[\W_]*(?:{'|'.join(_WORDS.values())})?[\W_]*$", re.IGNORECASE)


def read_wavelength(cell: str) -> float | None:
    """Return the wavelength in a cell such as ``250``, ``250,5 nm`` or ``lake_EX_250.00``."""
    if not 3 <= len(cell) <= 250:
        return None
    if cell.isdecimal():
        number = float(cell)
    else:
        found = _NUMBER_IN_LABEL.fullmatch(tidy(cell))
        if not found or (found[1] and not _introduces_wavelength(found[1])):
            return None
        number = float(found[2].replace(",", "."))
        if re.fullmatch(r"1[.,]\d{3}", found[2]):  # the mark groups thousands
            number = round(1000 * number)
    return number if NANOMETRES[0] <= number <= NANOMETRES[1] else None


def _introduces_wavelength(text: str) -> bool:
    return any(_INTRODUCTION.search(spelling) for spelling in spellings(text))


def read_name(label: str) -> str:
    """Return ``lake`` for ``lake_EX_250.00``."""
    found = _NUMBER_IN_LABEL.fullmatch(tidy(label))
    return readable(_AFTER_NAME.sub("", found[1])) if found else ""


def is_even(wavelengths: Array) -> bool:
    """Tell whether the sorted wavelengths are about evenly spaced."""
    steps = np.diff(np.sort(wavelengths))
    return bool(steps.min() > 0 and steps.max() <= 1.25 * steps.min())


def check_axis(wavelengths: Array, where: str) -> None:
    """Refuse numbers that cannot be the wavelengths of one scan."""
    ordered = np.sort(wavelengths)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise MultiwayError(
            f"The wavelength {repeated[0]:g} occurs twice in {where}. Keep one grid in a file, and "
            "each wavelength once; for a table with one row per cell, use from_long."
        )
    steps = np.diff(wavelengths)
    if not ((steps > 0).all() or (steps < 0).all() or is_even(wavelengths)):
        raise MultiwayError(
            f"The numbers in {where} are neither in order nor evenly spaced, so they may not be "
            "wavelengths. Sort them or, if the file has none, pass emission= and excitation=."
        )


@dataclass(frozen=True)
class Grid:
    """Intensities as the file lays them out, with the text that may say which margin is which."""

    values: Array
    down: Array  # the wavelength of each row
    across: Array
    corner: str = ""
    down_label: str = ""  # the first wavelength of each margin, as it is written
    across_label: str = ""
    name: str = ""  # of the sample, in a file of several
    is_listed: bool = False  # whether the file has a row for each cell

    @classmethod
    def of_cells(cls, down: Array, across: Array, cells: Array) -> "Grid":
        """Arrange cells that each come with their two wavelengths."""
        (rows, i), (columns, j) = (np.unique(nm, return_inverse=True) for nm in (down, across))
        check_size(len(rows), len(columns))
        places = i * len(columns) + j
        if (counts := np.bincount(places)).max() > 1:
            row, column = divmod(int(counts.argmax()), len(columns))
            raise MultiwayError(
                f"The cell at {rows[row]:g} and {columns[column]:g} nm occurs twice. Keep each "
                "cell once; for a table with more modes, use from_long."
            )
        values = np.full((len(rows), len(columns)), np.nan)
        values[i, j] = cells
        return cls(values, rows, columns)

    @property
    def margins(self) -> tuple[bytes, bytes]:
        return self.down.tobytes(), self.across.tobytes()


def check_size(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > _MAX_CELLS:
        raise MultiwayError(
            f"The grid has {n_rows} x {n_columns} cells, and the limit is {_MAX_CELLS:,}. "
            "Check that the file holds one excitation-emission matrix."
        )


def other_role(role: str) -> str:
    return ROLES[1 - ROLES.index(role)]


def roles_in(text: str) -> Sequence[str]:
    """Return the roles that the text names, in its order."""
    for spelling in spellings(text):
        places = {role: [m.start() for m in _ROLE[role].finditer(spelling)] for role in ROLES}
        if found := [role for role in ROLES if places[role]]:
            return sorted(found, key=lambda role: places[role][-1])
    return []
