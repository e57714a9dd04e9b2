"""Splitters that leave out whole levels, or crossings of levels (Arboleda, 1991, section 4.2)."""

from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skmultiway._data import Cells, Labels, check_multiway
from skmultiway._utils import (
    MEMORY_LIMIT,
    Array,
    check_flag,
    check_integer,
    check_mode,
    is_integer,
    make_generator,
    public,
)
from skmultiway.exceptions import MultiwayError

Split = tuple[Array, Array]
_MOST_INDICES = int(MEMORY_LIMIT) // 4  # as int32; a search holds those of all its splits at once


def require_cells(X: Any, needed_by: str) -> Cells:
    if not isinstance(X, Cells):
        raise MultiwayError(
            f"{needed_by} splits the cells of an array, but scikit-learn can only slice the "
            f"samples of a plain one. Pass as_cells(X) in place of X; got a {type(X).__name__}."
        )
    return X


def refuse_class(splitter: type) -> NoReturn:
    name = splitter.__name__
    raise MultiwayError(f"cv must be a splitter, not a class: write cv={name}(), with parentheses.")


def check_instance(self: Any, splitter: type) -> None:
    """Given the class itself as ``cv``, scikit-learn calls its methods with X for ``self``."""
    if not isinstance(self, splitter):
        refuse_class(splitter)


def count_items(X: Any) -> int:
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


def check_n_splits(n_splits: Any) -> int | None:
    return None if n_splits is None else check_integer(n_splits, "n_splits, unless None,", 2)


def number_items(n_items: int, n_splits: int) -> Array:
    """Return the indices that splits are taken from, or refuse more splits than can be held."""
    if n_splits * n_items > _MOST_INDICES:
        raise MultiwayError(
            f"{n_splits:,} splits of {n_items:,} items need more than the {_MOST_INDICES:,} "
            "indices that can be held. Use fewer splits. To leave out each cell at one fit per "
            "candidate, use cv=SingleFit(), in a search with scoring=press_scorer."
        )
    return np.arange(n_items, dtype=np.int32)


def hold_out_each(group_of: Array, n_groups: int) -> Iterator[Split]:
    items = number_items(len(group_of), n_groups)
    return ((items[group_of != group], items[group_of == group]) for group in range(n_groups))


def _interleave(observed: Array, n_groups: int, order: Array | None = None) -> Array:
    """Return each level's group, dealing the levels out in ``order``, but the empty ones last."""
    order = np.arange(len(observed)) if order is None else order
    return np.argsort(order[np.argsort(~observed[order], kind="stable")]) % n_groups


def _observed_levels(cells: Cells, mode: int) -> Array:
    return np.bincount(cells.levels(mode), minlength=cells.array_shape[mode]) > 0


@public("skmultiway.model_selection")
class LeaveLevelsOut(BaseCrossValidator):
    """Leave out interleaved groups of whole levels of one mode.

    The model never sees the levels left out. ``score`` predicts each of their cells from the other
    cells of its slab, so this asks how well the components describe new samples, or new
    wavelengths. An array will do for mode 0; the other modes need :func:`~skmultiway.as_cells`.

    Parameters
    ----------
    n_splits : int or None, default=5
        The number of groups; the first holds the levels 0, ``n_splits``, and so on. ``None``
        leaves out one level at a time. Levels with no observed cell are not counted.
    mode : int or str, default=0
        The mode, by number or name.
    shuffle : bool, default=False
        Whether to deal the levels out in random order.
    random_state : int, Generator, RandomState or None, default=None
        The seed of ``shuffle``.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway.model_selection import LeaveLevelsOut
    >>> [test.tolist() for _, test in LeaveLevelsOut(3).split(np.ones((7, 4, 2)))]
    [[0, 3, 6], [1, 4], [2, 5]]
    """

    def __init__(
        self,
        n_splits: int | None = 5,
        *,
        mode: int | str = 0,
        shuffle: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_splits = check_n_splits(n_splits)
        self.mode = mode
        self.shuffle = check_flag(shuffle, "shuffle")
        self.random_state = random_state
        if random_state is not None and not shuffle:
            raise MultiwayError(
                "random_state has no effect unless shuffle=True. Set it, or drop both."
            )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits; ``X`` is needed if ``n_splits`` is ``None``."""
        check_instance(self, LeaveLevelsOut)
        if X is not None:
            return self._read(X)[2]
        if self.n_splits is None:
            raise MultiwayError("With n_splits=None, the number of splits depends on X. Pass X.")
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the training and the test indices into ``X``; ``y`` and ``groups`` are ignored."""
        check_instance(self, LeaveLevelsOut)
        levels, observed, n_splits = self._read(X)
        rng = make_generator(self.random_state)
        order = rng.permutation(len(observed)) if self.shuffle else None
        return hold_out_each(_interleave(observed, n_splits, order)[levels], n_splits)

    def _read(self, X: Any) -> tuple[Array, Array, int]:
        """Return the level of each item of ``X``, which levels have cells, and the splits."""
        if isinstance(X, Cells):
            mode = check_mode(self.mode, "mode", len(X.array_shape), X.mode_names)
            levels, observed = X.levels(mode), _observed_levels(X, mode)
        else:
            mode, names = 0, getattr(X, "dims", None)
            if self.mode != 0 and check_mode(self.mode, "mode", max(np.ndim(X), 3), names) != 0:
                require_cells(X, f"LeaveLevelsOut(mode={self.mode!r})")
            levels, observed = samples_of(X)
        n_levels = int(observed.sum())
        if n_levels < (self.n_splits or 2):
            remedy = f"Lower n_splits to {n_levels}, or leave" if n_levels > 1 else "Leave"
            raise MultiwayError(
                f"n_splits={self.n_splits} needs at least {self.n_splits or 2} levels with "
                f"observed cells, but mode {mode} has {n_levels}. {remedy} out levels of another "
                "mode."
            )
        return levels, observed, self.n_splits or n_levels


def samples_of(X: Any) -> tuple[Array, Array]:
    """Return the sample of each item of ``X``, and which samples have a cell.

    What is not an array in memory is taken on trust.
    """
    if isinstance(X, Cells):
        return X.levels(0), _observed_levels(X, 0)
    levels = np.arange(count_items(X))
    values = X.data if hasattr(X, "dims") else X
    if isinstance(values, np.ndarray) and values.ndim > 1 and values.dtype.kind in "fiub":
        return levels, check_multiway(values).observed().level_counts[0] > 0
    return levels, np.ones(len(levels), dtype=bool)


@public("skmultiway.model_selection")
class LeaveCrossedLevelsOut(BaseCrossValidator):
    """Leave out a group of levels of every mode, and test where they cross.

    Each split takes one interleaved group of levels from each mode. It tests on the cells that lie
    in all those groups, and trains on the cells that lie in at most one. So no training cell
    shares a fibre with a test cell, and errors that run along a fibre cannot help to predict it.
    Each cell is tested once. ``X`` must come from :func:`~skmultiway.as_cells`.

    This is Leurgans and Ross's extension of Eastment and Krzanowski's method, as Arboleda (1991)
    describes it. The number of splits is the product of the numbers of groups, less those
    crossings in which every cell is missing. It does not suit ``Tucker1``, which can say nothing
    of a fibre that it has not seen.

    Parameters
    ----------
    n_groups : int or sequence of int, default=2
        The number of groups in every mode, or in each. Two is even-odd deletion; more groups leave
        more cells to train on. A mode with 1 in the sequence stays whole.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultiway import as_cells
    >>> from skmultiway.model_selection import LeaveCrossedLevelsOut
    >>> splits = list(LeaveCrossedLevelsOut().split(as_cells(np.ones((10, 10, 10)))))
    >>> len(splits), [len(indices) for indices in splits[0]]
    (8, [500, 125])
    """

    def __init__(self, n_groups: int | Sequence[int] = 2) -> None:
        self.n_groups = n_groups
        if not np.iterable(n_groups):
            check_integer(n_groups, "n_groups", 2)
        elif sum(check_integer(n, "Each of n_groups") > 1 for n in n_groups) < 2:
            raise MultiwayError(
                f"n_groups={n_groups!r} splits fewer than two modes, so nothing crosses. For one "
                "mode, use LeaveLevelsOut."
            )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits of these ``Cells``."""
        check_instance(self, LeaveCrossedLevelsOut)
        if X is None:
            raise MultiwayError("The number of splits depends on the modes of X. Pass as_cells(X).")
        return len(self._crossings(X)[1])

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the training and the test indices into ``X``; ``y`` and ``groups`` are ignored."""
        check_instance(self, LeaveCrossedLevelsOut)
        group_of, crossings = self._crossings(X)
        items = number_items(len(X), len(crossings))
        depths = ((group_of == crossing[:, None]).sum(axis=0) for crossing in crossings)
        return ((items[n <= 1], items[n == len(group_of)]) for n in depths)

    def _crossings(self, X: Any) -> tuple[Array, Array]:
        """Return each cell's group in each split mode, and the crossings that have a cell."""
        cells = require_cells(X, "LeaveCrossedLevelsOut")
        n_modes = len(cells.array_shape)
        given: Any = self.n_groups
        counts = [int(n) for n in ([given] * n_modes if is_integer(given) else given)]
        if len(counts) != n_modes:
            raise MultiwayError(
                f"n_groups must be one integer, or one for each of the {n_modes} modes; got "
                f"{given!r}."
            )
        modes = [mode for mode, count in enumerate(counts) if count > 1]
        group_of = np.array([_groups_of_cells(cells, mode, counts) for mode in modes])
        shape = [counts[mode] for mode in modes]
        crossings = np.unique(np.ravel_multi_index(tuple(group_of), shape))
        return group_of, np.transpose(np.unravel_index(crossings, shape))


def _groups_of_cells(cells: Cells, mode: int, counts: list[int]) -> Array:
    observed = _observed_levels(cells, mode)
    if observed.sum() < counts[mode]:
        lengths = (int(_observed_levels(cells, m).sum()) for m in range(len(counts)))
        raise MultiwayError(
            f"n_groups asks for {counts[mode]} groups in {Labels(cells.mode_names).name_mode(mode)}"
            f", which has {observed.sum()} levels with observed cells. Use fewer groups, or one "
            f"number per mode: n_groups={tuple(map(min, counts, lengths))}."
        )
    groups = _interleave(observed, counts[mode])
    return groups.astype(np.min_scalar_type(counts[mode]))[cells.levels(mode)]
