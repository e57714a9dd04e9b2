"""Criteria that compare the rows of a table of candidates."""

import numpy as np

from skmultiway._utils import Array


def eastment_krzanowski(press: Array, sizes: Array, n_parameters: Array, n_cells: int) -> Array:
    """Return W: the fall in PRESS per added parameter, over the PRESS per degree of freedom left.

    ``press`` is a share of that of the empty model, and ``sizes`` has a row for each candidate.
    Each is set against the next smaller candidate that is nested in it, or else against the empty
    model. Of several, such as (3, 2, 2) and (2, 3, 2) in (3, 3, 2), the best predictor counts.
    """
    w = np.full(len(press), np.nan)
    # below[i, j]: candidate j is nested in candidate i
    below = (n_parameters < n_parameters[:, None]) & np.isfinite(press)
    for size in sizes.T:
        below &= size <= size[:, None]
    for row in np.flatnonzero(np.isfinite(press) & (n_parameters < n_cells)):
        nearest = below[row] & ~below[below[row]].any(axis=0)
        rivals = zip(press[nearest], n_parameters[nearest], strict=True)
        press_before, n_before = min(rivals, default=(1.0, 0))
        gain = (press_before - press[row]) / (n_parameters[row] - n_before)
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact prediction
            w[row] = gain / (press[row] / (n_cells - n_parameters[row]))
    return w


def convex_hull(n_parameters: Array, fit: Array) -> tuple[Array, Array]:
    """Return which candidates lie on the upper hull of fit against size, and their scree ratios.

    The ratio is the slope before a point over the slope after it (Ceulemans and Kiers, 2006).
    """

    def slope(left: int, right: int) -> float:
        return float((fit[right] - fit[left]) / (n_parameters[right] - n_parameters[left]))

    hull: list[int] = []
    for row in np.lexsort((-fit, n_parameters)).tolist():
        if np.isnan(fit[row]) or (hull and fit[row] <= fit[hull[-1]]):
            continue
        while len(hull) > 1 and slope(hull[-2], hull[-1]) <= slope(hull[-1], row):
            hull.pop()
        hull.append(row)
    ratios = np.full(len(fit), np.nan)
    for before, row, after in zip(hull, hull[1:], hull[2:], strict=False):
        ratios[row] = slope(before, row) / slope(row, after)
    return np.isin(np.arange(len(fit)), hull), ratios
