"""A model's factors as labelled tables."""

from collections.abc import Sequence
from typing import Any

from skmultiway._data import Labels
from skmultiway._utils import Array, import_extra


def factor_tables(factors: Sequence[Array | None], labels: Labels) -> dict[str | int, Any]:
    """Return a ``DataFrame`` of shape ``(levels, components)`` for each mode that has a factor.

    The keys are the modes' names, or their numbers if they have none. The tables are copies.
    """
    pandas = import_extra("pandas", "factor_tables")
    tables: dict[str | int, Any] = {}
    for mode, factor in enumerate(factors):
        if factor is None:
            continue
        key = labels.mode_names[mode] if labels.mode_names else mode
        if key in tables:
            raise ValueError(
                f"Two modes are named {key!r}, so their tables would share a key. Give each "
                "dimension of X its own name."
            )
        levels = labels.levels[mode] if labels.levels else None
        name = key if labels.mode_names else "level"
        if levels is None:
            index = pandas.RangeIndex(len(factor), name=name)
        else:
            index = pandas.Index(levels, name=name, copy=True, tupleize_cols=False)
        columns = pandas.RangeIndex(factor.shape[1], name="component")
        tables[key] = pandas.DataFrame(factor, index=index, columns=columns, copy=True)
    return tables
