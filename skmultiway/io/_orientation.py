"""Which margin of a grid is the emission."""

import numpy as np

from skmultiway._data._grids import ROLES, covers, describe
from skmultiway._utils import Array
from skmultiway.exceptions import MultiwayError
from skmultiway.io._wavelengths import Grid, other_role, roles_in

_SCATTER_REACH = 20.0  # nm on either side of the Rayleigh line, where both sides are bright
_FEWEST_CELLS = 10  # on each side of that line
_BRIGHTER = 3.0  # times the other side
_JUDGED_FROM = 150  # cells; fewer cannot show whether they hold a spectrum or noise


class Undecided(MultiwayError):
    """Nothing shows the orientation, so that of other files with these margins may be taken."""

    margins: tuple[bytes, bytes]


def find_row_role(grid: Grid) -> str:
    """Return ``"emission"`` or ``"excitation"``: what the rows are."""
    across = roles_in(grid.across_label)[-1:]
    labels = {*roles_in(grid.down_label)[-1:], *map(other_role, across)}
    corner = roles_in(grid.corner)
    # People write "Ex/Em" whichever way the grid lies, so that decides nothing.
    named = corner[0] if len(corner) == 1 or (corner and "\\" in grid.corner) else None
    stated = labels.pop() if len(labels) == 1 else _by_detector(grid)
    light, ranges = _by_zeros(grid) or _by_light(grid), _by_ranges(grid)
    votes = [vote for vote in (stated, light, named, ranges) if vote]
    if votes == [ranges] and _belies_ranges(grid, votes[0]):
        votes = []
    if stated and light in (None, stated):
        return stated
    if votes and not stated and 2 * votes.count(votes[0]) > len(votes):
        return votes[0]
    cause = "the signs of it disagree" if votes else "neither labels nor intensities show it"
    message = (
        f"Cannot tell whether the rows ({describe(grid.down)}) or the columns "
        f"({describe(grid.across)}) are the emission: {cause}. "
        "Pass rows='emission' or rows='excitation'."
    )
    if votes:
        raise MultiwayError(message)
    error = Undecided(message)
    error.margins = grid.margins
    raise error


def _by_detector(grid: Grid) -> str | None:
    """An array detector's pixels lie at uneven wavelengths; excitation is set to round ones."""
    for role, (pixels, other) in zip(
        ROLES, ((grid.down, grid.across), (grid.across, grid.down)), strict=True
    ):
        has_three_decimals = np.abs(pixels - pixels.round(2)).max() > 5e-4
        is_uneven = np.ptp(np.diff(np.sort(pixels))) > 2.5e-3
        if has_three_decimals and is_uneven and (other == other.round(1)).all():
            return role
    return None


def _by_ranges(grid: Grid) -> str | None:
    """Emission is scanned at longer wavelengths than excitation, at both ends."""
    shifts = np.array([grid.down.min() - grid.across.min(), grid.down.max() - grid.across.max()])
    for role, shift in zip(ROLES, (shifts, -shifts), strict=True):
        if shift.min() >= 5 and shift.max() >= 10:
            return role
    return None


def _by_zeros(grid: Grid) -> str | None:
    """Some instruments measure only where emission exceeds excitation."""
    shift, measured = grid.down[:, None] - grid.across, np.nan_to_num(grid.values) != 0
    for role, sign in zip(ROLES, (1, -1), strict=True):
        above, below = measured[sign * shift > 0], measured[sign * shift < 0]
        if min(above.size, below.size) >= _FEWEST_CELLS // 2 and above.all() and not below.any():
            return role
    return None


def _by_light(grid: Grid) -> str | None:
    """Fluorescence lies on the side of the Rayleigh line where emission exceeds excitation."""
    shift, light = grid.down[:, None] - grid.across, np.nan_to_num(grid.values)
    sides = [sign * shift > _SCATTER_REACH for sign in (1, -1)]
    if min(side.sum() for side in sides) < _FEWEST_CELLS or not _is_smooth(light):
        return None
    # Far from the line, second-order excitation can light up the wrong side. So the cells that
    # have a mirror image across the line must agree.
    mirrored = np.outer(covers(grid.across, grid.down), covers(grid.down, grid.across))
    for role, (lit, dark) in zip(ROLES, (sides, sides[::-1]), strict=True):
        whole, near = (
            _contrast(light[lit & part], light[dark & part]) for part in (True, mirrored)
        )
        if min(whole, near) > 1 and max(whole, near) > _BRIGHTER:
            return role
    return None


def _contrast(lit: Array, dark: Array) -> float:
    """Return how many times brighter the first cells are; roots keep a few from deciding it."""
    if not (len(lit) and len(dark) and lit.any()):
        return 0.0
    ours, theirs = np.mean(np.sign(lit) * np.sqrt(np.abs(lit))), np.mean(np.sqrt(np.abs(dark)))
    return float(max(ours, 0) / theirs) ** 2 if theirs else np.inf


def _is_smooth(values: Array) -> bool:
    """Noise has bright spots anywhere. In a spectrum, neighbouring cells are alike."""
    root = np.sign(values) * np.sqrt(np.abs(values))
    roughness = min(np.mean(np.diff(root, axis=axis) ** 2) for axis in (0, 1))
    return bool(roughness < 0.7 * root.var())


def _belies_ranges(grid: Grid, role: str) -> bool:
    """Tell whether this may be a cut from below the Rayleigh line, where the ranges mislead."""
    emission, excitation, values = grid.down, grid.across, np.nan_to_num(grid.values)
    if role == "excitation":
        emission, excitation, values = excitation, emission, values.T
    shift = emission[:, None] - excitation
    lit, dark = values[shift > _SCATTER_REACH], values[shift < -_SCATTER_REACH / 2]
    if shift.min() > 0 and values.size < _JUDGED_FROM:
        return False
    em_step, ex_step = (np.ptp(axis) / (len(axis) - 1) for axis in (emission, excitation))
    return bool(
        em_step > 2.1 * ex_step
        or lit.sum() <= 0.7 * np.abs(lit).sum()  # nothing, or noise about zero
        or (len(dark) > 2 and _contrast(dark, lit) > 1.5)
    )
