"""One file, read as one excitation-emission matrix."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skmultiway._utils import Array, check_choice, check_number, list_briefly
from skmultiway.io._bare import Given, explain_no_grid, find_bare_grid
from skmultiway.io._grid import find_grid, split_grid
from skmultiway.io._numbers import NumberFormat
from skmultiway.io._source import Table, Text, naming, open_source
from skmultiway.io._wavelengths import ROLES, Grid, describe, find_row_role, same_wavelengths


class Landscape(NamedTuple):
    """Emission x excitation, both ascending."""

    values: Array
    emission: Array
    excitation: Array

    @property
    def axes(self) -> dict[str, Array]:
        return {"emission": self.emission, "excitation": self.excitation}


class _NoGrid(ValueError):
    """The table holds something else, as a sheet of notes does."""


@dataclass(frozen=True)
class Reader:
    """The checked options of ``read_eem``."""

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

    def read(self, path: Path) -> Landscape:
        with naming(path):
            source = open_source(path, self.encoding, self.sheet, self.max_file_size)
            if isinstance(source, Text):
                return self._read_table(split_grid(source))
            return self._read_workbook(source)

    def _read_workbook(self, sheets: dict[str, Table]) -> Landscape:
        found: dict[str, Landscape | ValueError] = {}
        without: dict[str, ValueError] = {}
        for name, table in sheets.items():
            try:
                found[name] = self._read_table(table)
            except _NoGrid as error:
                without[name] = error
            except ValueError as error:
                found[name] = error
        if len(found) > 1:
            names = list_briefly(map(repr, found))
            raise ValueError(f"The sheets {names} each hold a grid. Choose one with sheet=.")
        if not sheets:
            raise ValueError("The workbook has no visible sheet. Choose one with sheet=.")
        name = next(iter(found or sorted(without, key=lambda name: -len(sheets[name].rows))))
        result = (without | found)[name]
        if isinstance(result, ValueError):
            raise ValueError(f"Sheet {name!r}: {result}")
        return result

    def _read_table(self, table: Table) -> Landscape:
        grid, role = self._locate(table)
        if np.isnan(grid.values).all():
            raise ValueError("The grid has wavelengths but no intensity. Export it again.")
        down, across = np.argsort(grid.down), np.argsort(grid.across)
        values, axes = grid.values[np.ix_(down, across)], (grid.down[down], grid.across[across])
        if role == "excitation":
            values, axes = np.ascontiguousarray(values.T), axes[::-1]
        landscape = Landscape(values, *axes)
        for name, given in self.given.items():
            if not same_wavelengths(np.sort(given), landscape.axes[name]):
                raise ValueError(
                    f"The file's own {name} is {describe(landscape.axes[name])}, which {name}= "
                    f"({describe(given)}) does not match. Leave {name}= out."
                )
        return landscape

    def _locate(self, table: Table) -> tuple[Grid, str]:
        """Return the grid, and the role of its rows."""
        try:
            grid = find_grid(table, self.numbers)
        except ValueError:
            # The first intensities of a bare matrix may have looked like wavelengths.
            with suppress(ValueError):
                if len(self.given) == 2 and (bare := self._locate_bare(table)):
                    return bare
            raise
        if grid is not None and not self._is_one_short(grid):
            return grid, self.rows or self._role_by_given(grid) or find_row_role(grid)
        if self.given and (bare := self._locate_bare(table)):
            return bare
        raise _NoGrid(explain_no_grid(table, self.numbers, self.given))

    def _locate_bare(self, table: Table) -> tuple[Grid, str] | None:
        return find_bare_grid(table, self.numbers, self.given, self.rows)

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
    raise ValueError(f"{name} must be a sequence of distinct wavelengths, in the file's order.")
