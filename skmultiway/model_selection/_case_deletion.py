"""Deletion of scattered cells: in Wold's groups, or one at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skmultiway._data import Cells
from skmultiway._utils import Array, make_generator, public
from skmultiway.exceptions import MultiwayError
from skmultiway.model_selection._splitters import (
    Split,
    check_instance,
    check_n_splits,
    hold_out_each,
    require_cells,
)

_MOST_REPAIRS = 1000


@public("skmultiway.model_selection")
class CaseDeletion(BaseCrossValidator):
    """Delete groups of scattered cells (Wold, 1978).

    This asks how well a missing cell is filled in. The cells of each fibre along the samples are
    dealt evenly among the groups, and every level of every mode with two or more cells keeps one
    to train on. Each cell is tested once. ``X`` must come from :func:`~skmultiway.as_cells`.

    A deleted cell's neighbours stay in the fit. Where errors are correlated, as in measured
    spectra, surplus components predict them, and the search chooses too many. So it does if a
    pipeline centres, since each mean then spans other samples: centre the array beforehand.

    Parameters
    ----------
    n_splits : int or None, default=5
        The number of groups. ``None`` deletes one cell at a time, at one fit per cell;
        :func:`press_scorer` approximates that from one fit. Above 22,360 cells, it is refused.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the groups.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import as_cells
    >>> from skmultiway.model_selection import CaseDeletion
    >>> [len(test) for _, test in CaseDeletion(4).split(as_cells(np.ones((5, 3, 2))))]
    [8, 8, 7, 7]
    """

    def __init__(self, n_splits: int | None = 5, *, random_state: Any = 0) -> None:
        self.n_splits = check_n_splits(n_splits)
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits; ``X`` is needed if ``n_splits`` is ``None``."""
        check_instance(self, CaseDeletion)
        if X is None:
            if self.n_splits is None:
                raise MultiwayError(
                    "With n_splits=None, there is a split per cell. Pass as_cells(X)."
                )
            return self.n_splits
        n_cells = len(require_cells(X, "CaseDeletion"))
        if n_cells < (self.n_splits or 2):
            raise MultiwayError(
                f"n_splits={self.n_splits} needs at least {self.n_splits or 2} cells, but X has "
                f"{n_cells}. Lower n_splits, or pass more cells."
            )
        return self.n_splits or n_cells

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the training and the test indices into ``X``; ``y`` and ``groups`` are ignored."""
        check_instance(self, CaseDeletion)
        cells = require_cells(X, "CaseDeletion")
        n_splits = self.get_n_splits(cells)
        if self.n_splits is None:
            return hold_out_each(np.arange(n_splits), n_splits)
        rng = make_generator(self.random_state)
        group_of = _deal(cells, n_splits, rng)
        _spread(cells, group_of, rng)
        return hold_out_each(group_of, n_splits)


def _deal(cells: Cells, n_groups: int, rng: np.random.Generator) -> Array:
    """Deal out the cells, fibre by fibre and at random within each.

    Wold's diagonals would not do: with two groups they are a checkerboard, whose one colour does
    not determine the sign or the size of the other.
    """
    fibres = cells.positions % int(np.prod(cells.array_shape[1:]))
    order = rng.permutation(len(cells))
    order = order[np.argsort(fibres[order], kind="stable")]
    group_of = np.empty(len(cells), dtype=np.intp)
    group_of[order] = np.arange(len(cells)) % n_groups
    return group_of


def _spread(cells: Cells, group_of: Array, rng: np.random.Generator) -> None:
    """Swap the groups of cells, in place, until no level has all of its cells in one group."""
    levels = [cells.levels(mode) for mode in range(len(cells.array_shape))]
    for _ in range(_MOST_REPAIRS):
        stuck = np.concatenate([_cells_to_move(level, group_of, rng) for level in levels])
        if not len(stuck):
            return
        for pair in zip(stuck, rng.integers(len(cells), size=len(stuck)), strict=True):
            group_of[list(pair)] = group_of[list(pair[::-1])]
    raise MultiwayError(
        "X has too few observed cells to spread them so that every level keeps one to train on. "
        "Raise n_splits, or leave out the levels that are nearly empty."
    )


def _cells_to_move(level_of: Array, group_of: Array, rng: np.random.Generator) -> Array:
    """Return a random cell of each level that has several, all in one group."""
    counts = np.bincount(level_of)
    some_group = np.zeros(len(counts), dtype=np.intp)
    some_group[level_of] = group_of
    stuck = (counts > 1) & (np.bincount(level_of, group_of != some_group[level_of]) == 0)
    candidates = rng.permutation(np.flatnonzero(stuck[level_of]))
    return candidates[np.unique(level_of[candidates], return_index=True)[1]]
