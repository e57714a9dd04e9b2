"""The default rule for the number of components: a sharp elbow, with components that are sound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skmultiway._utils import Array
from skmultiway.model_selection._criteria import convex_hull

# The best component of pure noise explains up to (sqrt(I) + sqrt(J) + sqrt(K))**2 times the
# variance of a cell, which is at most 3 times for each of its I + J + K parameters.
_NOISE_PER_PARAMETER = 3
_EXACT = 1e-10  # an unexplained share this small is rounding, or the solver's tolerance
_FIRST_COMPONENT = 5  # it takes all that the samples have in common, so it counts as this many
_CLEAR_ELBOW = 1.5
_NO_ELBOW = 1.05  # the least that counts, so that the checks decide where no size has an elbow
_FAINT = 0.4  # the replication that is asked of the last component above the noise
_TRACE = 3e-4  # of the sum of squares; a baseline this faint recurs too, so it rules out no size
_SHORTLIST_SHARE, _SHORTLIST_LENGTH = 1 / 3, 3

# Replication is lenient, since a weak component is noisy in half of the samples.
CHECKS = {"replication": 0.7, "core_consistency": 0.0, "overlap": 0.98}
_FAULTS = {
    "replication": "the halves disagree ({:.2f})",
    "core_consistency": "the core consistency is negative",
    "overlap": "two components are nearly the same in one mode ({:.3f})",
}


def log_fit(explained: Any) -> Any:
    """Return the fall in the log of the sum of squares, from that of the data."""
    return -np.log(np.maximum(1 - explained, _EXACT))


def noise_fit(parameters_per_cell: Array) -> Array:
    """Return the most ``log_fit`` that noise alone would give; NaN if no cell is to spare."""
    spare = np.where(parameters_per_cell < 1, 1 - parameters_per_cell, np.nan)
    return -_NOISE_PER_PARAMETER * np.log(spare)


def weigh(
    sizes: list[Any], fit: Array, noise: Array, checks: Mapping[str, Array]
) -> tuple[int, dict[str, Any]]:
    """Return the row of the best supported size, and the columns that say why.

    ``fit`` and ``noise`` are as from ``log_fit`` and ``noise_fit``, and at least one fit is finite.
    A check that is absent or NaN is not failed, but a size must replicate to rule out smaller ones.
    """
    rows = _ascending(sizes, fit, noise)
    gain, later, elbow = np.full((3, len(sizes)), np.nan)
    gain[rows] = np.diff(fit[rows], prepend=0) / np.diff(noise[rows], prepend=0)
    later[rows[:-1]] = np.maximum.accumulate(gain[rows[:0:-1]])[::-1]
    elbow[rows] = gain[rows] / np.maximum(later[rows], 1)
    elbow[rows[0]] /= 1 + (_FIRST_COMPONENT - 1) / np.max(sizes[rows[0]])

    failed = failed_checks(checks, len(sizes))
    replication = checks.get("replication", np.full(len(sizes), np.nan))
    n_failed, above_noise = np.sum(list(failed.values()), axis=0), gain > 1
    support = above_noise * np.log(np.fmax(elbow, _NO_ELBOW)) / 2.0**n_failed
    clear = above_noise & ~(gain < _CLEAR_ELBOW * later)
    sound = clear & (n_failed == 0) & np.isfinite(replication)
    sound[rows] &= -np.diff(np.exp(-fit[rows]), prepend=1) > _TRACE
    # Where only noise is left, the last component may be too weak to pass the checks outright.
    last = above_noise & (later <= 1) & ~failed["overlap"]
    sound |= last & (replication >= _FAINT)
    least = rows[sound[rows]][-1] if sound.any() else rows[0]
    too_small = noise < noise[least]
    # If that size fails a check, the best of the smaller ones stays in question.
    in_question = too_small & (support == support.max()) & (n_failed[least] > 0)
    support[too_small] = 0.0

    ranked = rows[np.argsort(support[rows], kind="stable")[::-1]]  # of equals, the larger
    best = int(ranked[0] if support.any() else rows[0])
    # So does a larger size if nothing tells against it, or if only noise is left after it.
    in_question |= (noise > noise[best]) & above_noise & ((n_failed == 0) | (later <= 1))
    if elbow[best] <= _NO_ELBOW:  # and the next size, if the gains go on
        following = rows[noise[rows] > noise[best]][:1]
        in_question[following] |= above_noise[following]
    listed = in_question | ((support > _SHORTLIST_SHARE * support[best]) & (elbow > _NO_ELBOW))
    shortlist = [best, *(row for row in ranked if listed[row] and row != best)]

    def reason(row: int) -> str:
        if np.isnan(fit[row]):
            return "It could not be fitted."
        if np.isnan(noise[row]):
            return "It has a parameter for every cell, so its fit says nothing."
        if row not in rows:
            return "Other sizes fit better for their number of parameters."
        if not above_noise[row]:
            return "It gains no more than noise alone would give."
        if too_small[row]:
            return f"It is too small, since size {sizes[least]} adds a component that recurs."
        faults = [_FAULTS[name].format(checks[name][row]) for name in CHECKS if failed[name][row]]
        return _sentence(gain[row], elbow[row], later[row], faults)

    return best, {
        "gain": gain,
        "elbow": elbow,
        "support": np.where(np.isnan(fit), np.nan, support),
        "shortlisted": np.isin(np.arange(len(sizes)), shortlist[:_SHORTLIST_LENGTH]),
        "reason": [reason(row) for row in range(len(sizes))],
    }


def failed_checks(columns: Mapping[str, Any], n_rows: int) -> dict[str, Array]:
    """Tell, for each check, which rows fail it."""
    values = {name: np.asarray(columns.get(name, [np.nan] * n_rows)) for name in CHECKS}
    return {
        name: values[name] > limit if name == "overlap" else values[name] < limit
        for name, limit in CHECKS.items()
    }


def _ascending(sizes: list[Any], fit: Array, noise: Array) -> Array:
    """Return the rows that form a sequence of ever larger models."""
    known = np.isfinite(fit + noise)
    if not known.any():
        return np.array([min(np.flatnonzero(np.isfinite(fit)), key=lambda i: np.sum(sizes[i]))])
    if any(np.size(size) > 1 for size in sizes):  # these need not be nested
        known = convex_hull(noise, np.where(known, fit, np.nan))[0]
    return np.flatnonzero(known)[np.unique(noise[known], return_index=True)[1]]


def _sentence(gain: float, elbow: float, later: float, faults: list[str]) -> str:
    if np.isnan(later):
        fit = f"It gains {gain:.1f} times what noise would, with no larger size to compare"
    elif later <= 1:
        fit = f"It gains {gain:.1f} times what noise would, and larger sizes fit only noise"
    elif elbow >= _CLEAR_ELBOW:
        fit = f"The gains fall sharply after it (elbow {elbow:.1f})"
    elif elbow > _NO_ELBOW:
        fit = f"The gains fall a little after it (elbow {elbow:.1f})"
    else:
        fit = "The gains go on after it"
    if not faults:
        return f"{fit}; no check tells against it."
    *first, last = faults
    return f"{fit}; {', '.join(first)}{' and ' if first else ''}{last}."
