"""A model's factors as labelled tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._data import Labels
from skmultiway._utils import Array, import_extra
from skmultiway.exceptions import MultiwayError


def factor_tables(
    factors: Sequence[Any], labels: Labels, rows: Sequence[Array | None] | None = None
) -> dict[str | int, Any]:
    """Return a ``DataFrame`` of shape ``(levels, components)`` for each mode that has a factor.

    The keys are the modes' names, or their numbers if they have none. The tables are copies. A
    factor with a matrix per sample is stacked, and ``rows`` may label each of those matrices.
    """
    pandas = import_extra("pandas", "factor_tables")

    def index(mode: int, length: int, levels: Array | None = None) -> Any:
        levels = labels.levels[mode] if levels is None and labels.levels else levels
        name = labels.mode_names[mode] if labels.mode_names else "level"
        if levels is None:
            return pandas.RangeIndex(length, name=name)
        return pandas.Index(levels, name=name, copy=True, tupleize_cols=False)

    def table(mode: int, factor: Array, levels: Array | None = None) -> Any:
        columns = pandas.RangeIndex(factor.shape[1], name="component")
        return pandas.DataFrame(factor, index(mode, len(factor), levels), columns, copy=True)

    tables: dict[str | int, Any] = {}
    for mode, factor in enumerate(factors):
        if factor is None:
            continue
        key = labels.mode_names[mode] if labels.mode_names else mode
        if key in tables:
            raise MultiwayError(
                f"Two modes are named {key!r}, so their tables would share a key. Give each "
                "dimension of X its own name."
            )
        if np.ndim(factor[0]) == 1:
            tables[key] = table(mode, factor)
            continue
        parts = [table(mode, own, rows[i] if rows else None) for i, own in enumerate(factor)]
        stacked, samples = pandas.concat(parts), index(0, len(parts))
        samples = samples.repeat(list(map(len, parts)))
        samples = samples if labels.mode_names else samples.rename("sample")
        tables[key] = stacked.set_index([samples, stacked.index])
    return tables
