"""From the columns of a long table to an array and its labels."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmultiway._utils import Array, check_memory, warn
from skmultiway.exceptions import MultiwayError, MultiwayWarning
from skmultiway.io._columns import normalize
from skmultiway.io._numbers import NumberFormat, is_number, tidy
from skmultiway.io._source import is_undecoded, natural_key, quote
from skmultiway.io._workbook import as_text

# Text that a number would not give back: leading zeros, or more digits than a float holds.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|合計|итого):?", re.IGNORECASE)


@dataclass(frozen=True)
class Pivot:
    """Turns columns, the last of which hold the values, into an array and its labels."""

    names: Sequence[Any]
    numbers: NumberFormat
    unit: str  # what a message calls a row
    row_numbers: Sequence[int]
    delimiter: str | None
    from_file: bool  # then every cell is text

    def run(
        self, columns: Sequence[Any], n_modes: int, memory_limit: float
    ) -> tuple[Array, list[Array]]:
        """Return the array, with a last mode for the columns of values, and the other labels."""
        if not len(self.row_numbers):
            raise MultiwayError("The table has no rows. Check how it was exported or filtered.")
        factored = [self._factor(column, mode) for mode, column in enumerate(columns[:n_modes])]
        levels, codes = [pair[0] for pair in factored], [pair[1] for pair in factored]
        values = np.column_stack(
            [self._values(columns[i], i) for i in range(n_modes, len(columns))]
        )
        if self.from_file:
            self._check_no_total(levels, codes, values[:, 0])
        shape = tuple(map(len, levels))
        check_memory(
            math.prod(shape) * values[0].nbytes,
            f"The array of shape {shape} that the {len(values)} rows span",
            "Check that each of modes has few distinct labels (round measured ones)",
            memory_limit,
        )
        positions = np.ravel_multi_index(codes, shape)
        self._check_distinct(positions, levels, codes)
        array = np.full((*shape, values.shape[1]), np.nan, dtype=values.dtype)
        array.reshape(-1, values.shape[1])[positions] = values
        return array, levels

    def _where(self, column: int) -> Callable[[int], str]:
        name = self.names[column]
        return lambda row: f"{self.unit.capitalize()} {self.row_numbers[row]}, column {name!r}"

    def _values(self, column: Any, index: int) -> Array:
        if not self.from_file:
            missing, array = _find_missing(column), np.asarray(column)
            if array.dtype.kind in "fiub" and not (self.numbers.na_values or np.isinf(array).any()):
                dtype = np.float32 if array.dtype == np.float32 else np.float64
                return np.where(missing, dtype(np.nan), array.astype(dtype))
            cells = np.asarray(column, dtype=object)
            column = [
                "" if gone else as_text(cell) for cell, gone in zip(cells, missing, strict=True)
            ]
        return self.numbers.parse(column, self._where(index), self.delimiter)

    def _factor(self, column: Any, mode: int) -> tuple[Array, Array]:
        """Return the sorted labels of a mode, and each row's level."""
        if self.from_file:
            return self._factor_text(column, mode)
        self._check_labelled(_find_missing(column), mode)
        categories = getattr(getattr(column, "dtype", None), "categories", None)
        if categories is not None:
            used, codes = np.unique(categories.get_indexer(column), return_inverse=True)
            return np.array(categories[used].tolist()), codes
        array = np.asarray(column)
        if array.dtype.kind == "O" and not any(isinstance(label, str) for label in array):
            try:
                return np.unique(array, return_inverse=True)
            except TypeError:
                pass
        if array.dtype.kind in "OUT":
            return self._factor_text([str(label) for label in array.tolist()], mode)
        return np.unique(array, return_inverse=True)

    def _factor_text(self, cells: Sequence[str], mode: int) -> tuple[Array, Array]:
        index_of: dict[str, int] = {}
        codes = np.array([index_of.setdefault(cell, len(index_of)) for cell in cells])
        texts = list(index_of)
        self._check_labelled(np.array([not normalize(text) for text in texts])[codes], mode)

        def where(text: int) -> str:
            return self._where(mode)(int(np.argmax(codes == text)))

        if self.from_file and _are_quantities(texts):
            labels = NumberFormat(self.numbers.decimal).parse(texts, where, self.delimiter)
            self._check_labelled(np.isnan(labels)[codes], mode)
            levels, merged = np.unique(labels, return_inverse=True)
            whole = (levels == levels.round()).all() and np.abs(levels).max() < 2**53
            return levels.astype(np.int64) if whole else levels, merged[codes]
        if self.from_file and (stray := _find_stray(texts, np.bincount(codes))) is not None:
            raise MultiwayError(
                f"{where(stray)} holds {quote(texts[stray])}, among labels that are numbers. "
                "Correct it or, if it is a level, pass the table as a DataFrame."
            )
        for index, text in enumerate(texts):
            if is_undecoded(text):
                raise MultiwayError(
                    f"{where(index)} is not in Unicode, and the file does not say its code page. "
                    f"If it reads {quote(text)}, pass encoding='cp1252'; others are 'cp1250' "
                    "(Central European), 'cp1251' (Cyrillic), 'cp932' (Japanese) and 'gb18030' "
                    "(Chinese)."
                )
        texts = [normalize(text) for text in texts]
        level_of = {text: i for i, text in enumerate(sorted(set(texts), key=natural_key))}
        _warn_lookalikes(level_of, self.names[mode])
        return np.array(list(level_of)), np.array([level_of[text] for text in texts])[codes]

    def _check_labelled(self, missing: Array, mode: int) -> None:
        if missing.any():
            raise MultiwayError(
                f"{self._where(mode)(int(missing.argmax()))} has no label, so its cell is unknown. "
                "Fill it in (merged cells too), or delete the row if it is a total."
            )

    def _check_no_total(self, levels: list[Array], codes: list[Array], values: Array) -> None:
        """Refuse a last row with labels of its own that says it is a total, or adds up like one."""
        own = [
            str(level[code[-1]])
            for level, code in zip(levels, codes, strict=True)
            if np.count_nonzero(code == code[-1]) == 1
        ]
        if len(codes) < 2 or len(values) < 5 or not own:
            return
        adds_up = len(own) == len(codes) and math.isclose(
            values[-1], np.nansum(values[:-1]), rel_tol=1e-4
        )
        if adds_up or any(_TOTAL.fullmatch(label) for label in own):
            raise MultiwayError(
                f"Line {self.row_numbers[-1]} looks like a total, not a cell. Delete it or, if it "
                "is a cell, pass the table as a DataFrame."
            )

    def _check_distinct(self, positions: Array, levels: list[Array], codes: list[Array]) -> None:
        order = np.argsort(positions, kind="stable")
        repeats = np.flatnonzero(np.diff(positions[order]) == 0)
        if len(repeats):
            first, second = order[repeats[0] : repeats[0] + 2]
            labels = zip(self.names, levels, codes, strict=False)
            cell = ", ".join(f"{name}={level[code[first]]}" for name, level, code in labels)
            raise MultiwayError(
                f"{self.unit.capitalize()}s {self.row_numbers[first]} and "
                f"{self.row_numbers[second]} are duplicates: both are the cell {cell} "
                f"({len(repeats)} surplus in all). Average or drop them, or add the column that "
                "tells them apart to modes."
            )


def _find_missing(column: Any) -> Array:
    if hasattr(column, "isna"):
        return np.asarray(column.isna())
    if np.ma.isMaskedArray(column):
        return np.ma.getmaskarray(column) | _find_missing(column.data)
    if isinstance(column, np.ndarray) and column.dtype != object:
        return np.asarray(column != column)
    return np.array([cell is None or str(cell) == "<NA>" or cell != cell for cell in column], bool)


def _are_quantities(texts: Sequence[str]) -> bool:
    present = [text for text in texts if not NumberFormat().is_missing(text)]
    numeric = (is_number(text) and not _IDENTIFIER.fullmatch(tidy(text)) for text in present)
    return bool(present) and all(numeric)


def _find_stray(texts: Sequence[str], counts: Array) -> int | None:
    """Find a word among numbers that has too few rows to be a level, as a blank sample would be."""
    numeric = np.array([is_number(text) for text in texts])
    if 2 * numeric.sum() < len(texts):
        return None
    strays = np.flatnonzero(~numeric & (2 * counts <= np.median(counts[numeric])))
    return int(strays[0]) if len(strays) else None


def _warn_lookalikes(labels: Iterable[str], name: Any) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(label.casefold(), label)) != label:
            warn(
                f"Column {name!r} has both {other!r} and {label!r}, which become two levels. If "
                "they are one, spell them alike.",
                MultiwayWarning,
            )
            return
