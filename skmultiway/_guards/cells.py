"""What the observed cells cannot determine, whatever their values."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skmultiway._data import Block, Labels, Observed, Scan
from skmultiway._linalg.schur import other_modes
from skmultiway._utils import Array, Finding, list_briefly
from skmultiway.exceptions import MultiwayError

_SAMPLES = re.compile(r"samples?([ _.-]?(id|name|no|number|index)s?)?", re.IGNORECASE)


def check_something_to_explain(observed: Observed) -> None:
    if observed.sum_of_squares > 0:
        return
    if not observed.level_counts[0].any():
        raise MultiwayError(
            "X has no observed cell: all cells are missing (NaN, masked, or of weight 0). "
            "Check how X was read and masked."
        )
    raise MultiwayError(
        "X is all zeros, so there is nothing to explain. Check how X was read and centred."
    )


def without_thin_levels(observed: Observed, fewest: Sequence[int], labels: Labels) -> Observed:
    """Leave out the levels that have fewer cells than their mode needs.

    Any loadings would fit such a level, and yet its cells would count as explained. To leave one
    out takes cells from others, so this repeats.
    """
    while not observed.complete:
        counts = observed.level_counts
        thin = [n < needed for n, needed in zip(counts, fewest, strict=True)]
        for mode, levels in enumerate(thin):
            if levels.all():
                raise MultiwayError(
                    f"No level of {labels.name_mode(mode)} has as many observed cells as the "
                    f"{fewest[mode]} unknowns that n_components gives it. Use fewer components."
                )
        if not any(n[levels].any() for n, levels in zip(counts, thin, strict=True)):
            break
        observed = observed.without_levels(thin)
    if not observed.sum_of_squares > 0:
        raise MultiwayError(
            "X is all zeros in the levels that have enough observed cells for n_components. Use "
            "fewer components."
        )
    return observed


def find_misplaced_samples(labels: Labels) -> Iterator[Finding]:
    names = labels.mode_names or ()
    found = [name for name in names if _SAMPLES.fullmatch(name)]
    if found and found[0] != names[0]:
        yield Finding(
            "other",
            f"X has the modes {names}, but the samples must come first: scores and splits are "
            f"those of {names[0]!r}.",
            f"Use X.transpose({found[0]!r}, ...), or rename that mode if this is meant.",
        )


def find_unfitted_levels(unfitted: Sequence[Array], labels: Labels) -> Iterator[Finding]:
    """Name the levels that have NaN loadings."""
    for mode, flags in enumerate(unfitted):
        if levels := tuple(np.flatnonzero(flags).tolist()):
            yield Finding(
                "unfitted_levels",
                f"Levels {labels.name_levels(mode, levels)} of {labels.name_mode(mode)} have no "
                "observed cell, or too few for the number of components, so their loadings are "
                "NaN. The other levels are fitted as usual.",
                "Leave them out of X, or use fewer components if they have some cells.",
                mode=mode,
                levels=levels,
            )


def find_unsettled_samples(unsettled: Array) -> list[Finding]:
    """Name the new samples whose scores were still changing when their iteration had to stop."""
    samples = tuple(np.flatnonzero(unsettled).tolist())
    if not samples:
        return []
    text = f"The scores of samples {list_briefly(samples)} had not settled at the last iteration."
    remedy = "Look at the residuals and the missing cells of those samples, or leave them out."
    return [Finding("not_converged", text, remedy, mode=0, levels=samples)]


def find_unlinked_groups(
    observed: Observed, pairs: Iterable[tuple[int, int]], labels: Labels
) -> list[Finding]:
    """Find groups of levels of one mode that have no level of another mode in common.

    One group's loadings in the first mode can then grow as much as those in the second shrink.
    """
    counts = observed.level_counts
    n_cells = math.prod(int(np.count_nonzero(n)) for n in counts)
    # Two slabs that each have over half of their cells share one, which is the usual case.
    half_full = [2 * n[n > 0].min() * np.count_nonzero(n) > n_cells for n in counts]
    for first, second in pairs:
        if half_full[first] or half_full[second]:
            continue
        links = sparse.csr_array(_links(observed, first, second))
        graph = sparse.bmat([[None, links], [links.T, None]])
        group_of = connected_components(graph, directed=False)[1][: links.shape[0]]
        groups, sizes = np.unique(group_of[counts[first] > 0], return_counts=True)
        if len(groups) == 1:
            continue
        levels = tuple(np.flatnonzero(group_of == groups[sizes.argmin()]).tolist())
        text = (
            f"Levels {labels.name_levels(first, levels)} of {labels.name_mode(first)} were "
            f"measured at no level of {labels.name_mode(second)} at which the others were. So the "
            f"result is not determined: nothing links the {len(groups)} groups, and their scores "
            "and loadings cannot be compared."
        )
        remedy = "Fit each group on its own, or add measurements that overlap with both."
        return [Finding("not_determined", text, remedy, mode=first, levels=levels)]
    return []


def _links(observed: Observed, first: int, second: int) -> Array:
    """Tell for each level of one mode, and each of a later one, whether they share a cell."""
    if first == 0:
        return observed.scan(_levels_of_samples, second).per_sample[0]
    seen = observed.cell_counts[1][None] > 0
    return np.asarray(seen.any(axis=tuple(other_modes(observed.ndim, first, second))))


def _levels_of_samples(block: Block, mode: int) -> Scan:
    if block.masks is None:
        return Scan((np.ones((len(block), block.values.shape[mode]), dtype=bool),))
    seen = np.asarray(block.masks.any(axis=tuple(other_modes(block.masks.ndim, 0, mode))))
    return Scan((seen[block.sample_masks],))
