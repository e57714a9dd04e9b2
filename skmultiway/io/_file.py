"""One file, read as the excitation-emission matrix of each sample in it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skmultiway._data._grids import ROLES, describe, same_wavelengths
from skmultiway._utils import Array, check_choice, check_number
from skmultiway.exceptions import MultiwayError
from skmultiway.io._bare import Given, explain_no_grid, find_bare_grid
from skmultiway.io._grid import check_not_synchronous, find_grids, split_grid
from skmultiway.io._numbers import NumberFormat
from skmultiway.io._orientation import find_row_role
from skmultiway.io._scans import find_stacked, find_titled, find_triplets
from skmultiway.io._source import OtherContent, Table, Text, naming, open_source
from skmultiway.io._wavelengths import Grid

T = TypeVar("T")


class Landscape(NamedTuple):
    """Emission x excitation, both ascending."""

    values: Array
    emission: Array
    excitation: Array
    # How the file had it:
    rows: str = "emission"
    margins: tuple[bytes, bytes] = (b"", b"")
    is_listed: bool = False

    @property
    def axes(self) -> dict[str, Array]:
        return {"emission": self.emission, "excitation": self.excitation}


@dataclass(frozen=True)
class Reader:
    """The checked options of a reader."""

    rows: str | None
    given: Given
    numbers: NumberFormat
    sheet: int | str | None
    encoding: str | None
    max_file_size: float

    @classmethod
    def check(
        cls,
        rows: Any,
        emission: Any,
        excitation: Any,
        decimal: Any,
        na_values: Any,
        sheet: Any,
        encoding: Any,
        max_file_size: Any,
    ) -> Reader:
        given = zip(ROLES, (emission, excitation), strict=True)
        return cls(
            None if rows is None else check_choice(rows, "rows", ROLES),
            {role: _check_given(axis, role) for role, axis in given if axis is not None},
            NumberFormat.check(decimal, na_values),
            sheet,
            encoding,
            check_number(max_file_size, "max_file_size"),
        )

    def read(self, path: Path) -> dict[str, Landscape]:
        """Return each sample by its name in the file, which is empty for a single one."""
        return self.read_tables(path, self._read_table)

    def read_tables(self, path: Path, read: Callable[[Table], dict[str, T]]) -> dict[str, T]:
        """Gather what ``read`` finds in a text file, or in the sheets of a workbook."""
        with naming(path):
            source = open_source(path, self.encoding, self.sheet, self.max_file_size)
            if isinstance(source, Text):
                return read(split_grid(source))
            found, without = {}, []
            for title, table in source.items():
                try:
                    with naming(f"Sheet {title!r}"):
                        found[title] = read(table)
                except OtherContent as error:
                    without.append((len(table.rows), error))
            if not source:
                raise OtherContent("The workbook has no visible sheet. Choose one with sheet=.")
            if not found:
                raise max(without, key=lambda pair: pair[0])[1]
        if len(found) == 1:
            return found.popitem()[1]
        return {
            f"{title}/{name}" if name else title: sample
            for title, samples in found.items()
            for name, sample in samples.items()
        }

    def _read_table(self, table: Table) -> dict[str, Landscape]:
        located = self._locate(table)
        return {
            grid.name if len(located) > 1 else "": self._orient(grid, role)
            for grid, role in located
        }

    def _orient(self, grid: Grid, role: str | None) -> Landscape:
        if np.isnan(grid.values).all():
            raise MultiwayError("The grid has wavelengths but no intensity. Export it again.")
        role = role or self.rows or self._role_by_given(grid) or find_row_role(grid)
        down, across = np.argsort(grid.down), np.argsort(grid.across)
        values, axes = grid.values[np.ix_(down, across)], (grid.down[down], grid.across[across])
        if role == "excitation":
            values, axes = np.ascontiguousarray(values.T), axes[::-1]
        landscape = Landscape(values, *axes, role, grid.margins, grid.is_listed)
        for name, given in self.given.items():
            if not same_wavelengths(np.sort(given), landscape.axes[name]):
                raise MultiwayError(
                    f"The file's own {name} is {describe(landscape.axes[name])}, which {name}= "
                    f"({describe(given)}) does not match. Leave {name}= out."
                )
        return landscape

    def _locate(self, table: Table) -> list[tuple[Grid, str | None]]:
        """Return the grids, each with the role of its rows if the given wavelengths settled it."""
        damage = None
        try:
            grids = find_grids(table, self.numbers)
        except ValueError as error:  # numbers in another layout may have looked like wavelengths
            grids, damage = [], error
        grids = (
            grids
            or find_titled(table, self.numbers)
            or find_triplets(table, self.numbers)
            or find_stacked(table, self.numbers, self.given)
        )
        if grids and not self._is_one_short(grids[0]):
            return [(grid, None) for grid in grids]
        if len(self.given) > bool(damage):
            with suppress(ValueError) if damage else nullcontext():
                if bare := find_bare_grid(table, self.numbers, self.given, self.rows):
                    return [bare]
        if damage:
            raise damage
        absence = explain_no_grid(table, self.numbers, self.given)
        if min(absence.shape) > 2:
            check_not_synchronous(table.rows)
        raise absence

    def _is_one_short(self, grid: Grid) -> bool:
        """Tell whether the given wavelengths count the grid's margins as intensities too."""
        return sorted(map(len, self.given.values())) == sorted(n + 1 for n in grid.values.shape)

    def _role_by_given(self, grid: Grid) -> str | None:
        fitting = [
            role
            for role, axes in zip(ROLES, (ROLES, ROLES[::-1]), strict=True)
            if all(
                name not in self.given or same_wavelengths(np.sort(self.given[name]), np.sort(axis))
                for name, axis in zip(axes, (grid.down, grid.across), strict=True)
            )
        ]
        return fitting[0] if len(fitting) == 1 else None


def _check_given(wavelengths: Any, name: str) -> Array:
    with suppress(TypeError, ValueError):
        axis = np.atleast_1d(np.array(wavelengths, dtype=np.float64))
        if axis.ndim == 1 and np.isfinite(axis).all() and 0 < len(axis) == len(np.unique(axis)):
            return axis
    raise MultiwayError(f"{name} must be a sequence of distinct wavelengths, in the file's order.")
