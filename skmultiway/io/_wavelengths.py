"""Wavelengths in the margins of a grid, and which margin is the emission."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmultiway._utils import Array
from skmultiway.io._numbers import tidy
from skmultiway.io._source import spellings

NANOMETRES = (150.0, 2000.0)
SAME_WAVELENGTH = 0.01  # nm; programs round one wavelength in different ways
ROLES = ("emission", "excitation")

_WORDS = {
    "emission": r"[eé]mis|emiss|(?<![a-z])emi?(?![a-z])|蛍光|発光|发射|發射|방출|эмис|испуск",
    "excitation": r"e[xc]cita|anregung|(?<![a-z])exc?(?![a-z])|励起|激发|激發|여기|возбужд",
}
_ROLE = {role: re.compile(words, re.IGNORECASE) for role, words in _WORDS.items()}
_NUMBER_IN_LABEL = re.compile(
    r"(|.{0,200}?[^\d.,+-]|.{0,200}?\D[.-])\+?(\d+(?:[.,]\d*)?(?:e\+?\d+)?)[\s_(\[]*(nm)?[)\]]?",
    re.IGNORECASE,
)
# What may stand before the number: R's X, or a word for a wavelength.
_INTRODUCTION = re.compile(
    r"(?:^x|(?:^|[^a-z])(?:exc?|emi?|excitation|emission|wavelength|lambda|wl|nm)|λ|波[長长])[\W_]*$",
    re.IGNORECASE,
)
_SCATTER_REACH = 20.0  # nm
_BRIGHTER = 3.0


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


def is_even(wavelengths: Array) -> bool:
    """Tell whether the sorted wavelengths are about evenly spaced."""
    steps = np.diff(np.sort(wavelengths))
    return bool(steps.min() > 0 and steps.max() <= 1.25 * steps.min())


def check_axis(wavelengths: Array, where: str) -> None:
    """Refuse numbers that cannot be the wavelengths of one scan."""
    ordered = np.sort(wavelengths)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise ValueError(
            f"The wavelength {repeated[0]:g} occurs twice in {where}. Keep one grid in a file, and "
            "each wavelength once; for a table with one row per cell, use from_long."
        )
    steps = np.diff(wavelengths)
    if not ((steps > 0).all() or (steps < 0).all() or is_even(wavelengths)):
        raise ValueError(
            f"The numbers in {where} are neither in order nor evenly spaced, so they may not be "
            "wavelengths. Sort them or, if the file has none, pass emission= and excitation=."
        )


def same_wavelengths(first: Array, second: Array) -> bool:
    return len(first) == len(second) and bool(np.abs(first - second).max() <= SAME_WAVELENGTH)


def describe(wavelengths: Array) -> str:
    return f"{wavelengths.min():g} to {wavelengths.max():g} nm in {len(wavelengths)} wavelengths"


@dataclass(frozen=True)
class Grid:
    """Intensities as the file lays them out, with the text that may say which margin is which."""

    values: Array
    down: Array  # the wavelength of each row
    across: Array
    corner: str = ""
    down_label: str = ""  # the first wavelength of each margin, as it is written
    across_label: str = ""


def find_row_role(grid: Grid) -> str:
    """Return ``"emission"`` or ``"excitation"``: what the rows are."""
    across = _roles_in(grid.across_label)[-1:]
    named = {*_roles_in(grid.down_label)[-1:], *(_other(role) for role in across)}
    if len(named) == 1:
        return named.pop()
    light, ranges = _by_light(grid), _by_ranges(grid.down, grid.across)
    corner = _roles_in(grid.corner)
    # People write "Ex/Em" whichever way the grid lies, so that alone decides nothing.
    loose = len(corner) == 2 and "\\" not in grid.corner
    votes = [vote for vote in (light, ranges, corner[0] if corner and not loose else None) if vote]
    for role in ROLES:
        if 2 * votes.count(role) > len(votes):
            return role
    cause = (
        "the signs of it disagree" if votes else "neither labels, ranges nor intensities show it"
    )
    raise ValueError(
        f"Cannot tell whether the rows ({describe(grid.down)}) or the columns "
        f"({describe(grid.across)}) are the emission: {cause}. "
        "Pass rows='emission' or rows='excitation'."
    )


def _other(role: str) -> str:
    return ROLES[1 - ROLES.index(role)]


def _roles_in(text: str) -> Sequence[str]:
    """Return the roles that the text names, in its order."""
    for spelling in spellings(text):
        places = {role: [m.start() for m in _ROLE[role].finditer(spelling)] for role in ROLES}
        if found := [role for role in ROLES if places[role]]:
            return sorted(found, key=lambda role: places[role][-1])
    return []


def _by_ranges(down: Array, across: Array) -> str | None:
    """Emission is scanned at longer wavelengths than excitation, at one end or both."""
    shifts = np.array([down.min() - across.min(), down.max() - across.max()])
    for role, shift in zip(ROLES, (shifts, -shifts), strict=True):
        if shift.min() >= -1 and shift.max() >= 10:
            return role
    return None


def _by_light(grid: Grid) -> str | None:
    """Fluorescence lies on the side of the diagonal where emission exceeds excitation."""
    shift = grid.down[:, None] - grid.across
    light = np.sqrt(np.abs(np.nan_to_num(grid.values)))
    if min((shift > _SCATTER_REACH).sum(), (shift < -_SCATTER_REACH).sum()) < 10 or not light.any():
        return None
    light /= light.max()
    # Noise has bright spots anywhere. In a spectrum, neighbouring cells are alike.
    if min(np.mean(np.diff(light, axis=axis) ** 2) for axis in (0, 1)) >= 0.7 * light.var():
        return None
    sides = np.array([np.mean(light[sign * shift > _SCATTER_REACH] ** 2) for sign in (1, -1)])
    return ROLES[sides.argmax()] if sides.max() > _BRIGHTER * sides.min() else None
