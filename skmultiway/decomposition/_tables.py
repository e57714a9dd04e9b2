"""A model's factors as labelled tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmultiway._data import Labels
from skmultiway._utils import Array, import_extra
from skmultiway.exceptions import MultiwayError


def factor_tables(
    factors: Sequence[Any], labels: Labels, rows: Sequence[Labels] | None = None
) -> dict[str | int, Any]:
    """Return a ``DataFrame`` of shape ``(levels, components)`` for each mode that has a factor.

    The keys are the modes' names, or their numbers if they have none. The tables are copies. A
    factor with a matrix per sample is stacked, and ``rows`` may label each of those matrices.
    """
    pandas = import_extra("pandas", "factor_tables")

    def table(factor: Array, index: Any) -> Any:
        columns = pandas.RangeIndex(factor.shape[1], name="component")
        return pandas.DataFrame(factor, index, columns, copy=True)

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
            tables[key] = table(factor, labels.table_index(mode, len(factor)))
            continue
        parts = []
        for sample, matrix in enumerate(factor):
            own = rows[sample] if rows else labels
            parts.append(table(matrix, own.table_index(mode, len(matrix))))
        stacked = pandas.concat(parts)
        samples = labels.table_index(0, len(parts), "sample").repeat(list(map(len, parts)))
        levels = [i.get_level_values(n) for i in (samples, stacked.index) for n in range(i.nlevels)]
        tables[key] = stacked.set_axis(pandas.MultiIndex.from_arrays(levels))
    return tables
