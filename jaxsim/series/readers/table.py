"""What every reader of recorded output gives: columns, and what the format says they mean."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any, Protocol

import numpy as np

from jaxsim.series.readers import names
from jaxsim.series.readers.source import Source, listed
from jaxsim.series.readers.text import cells

Columns = dict[int, np.ndarray]


class Cells(Protocol):
    """A table's contents, which are converted only when they are asked for."""

    def read(self, numbers: Collection[int], labels: Collection[int], rows: slice) -> Columns:
        """Columns by place: floats, which are not finite where a cell is bad, or else strings."""

    def fault(self, row: int, place: int) -> str:
        """Why a cell is not a finite number."""


@dataclasses.dataclass
class Table:
    """Named columns of one length. A column's place is counted from 0.

    Attributes:
        kind: The format, as a user would name it.
        names: Each column's name, or "".
        numeric: Whether each column holds numbers.
        lines: Where each row is in the file.
        breaks: The lines at which the header comes again.
        counter: The column that counts steps or time, if the format has one.
        restarts: What the format means when that goes back: "resume", or "runs" at the breaks.
        order: A column by which the rows must be sorted.
        times: The column of times at which values took effect, if they are states that last.
        kinds: Columns that say what a row measures, so that rows which differ must not be pooled.
        usual: For such a column, the value to choose unless the user does.
        outputs: The columns to analyze if none is chosen. None leaves that to be worked out.
        warnings: Reasons for doubt, by the place of the column that they concern, or None for all.
        typed: Whether a person may have added to it, as with a total that has no label.
    """

    source: Source
    kind: str
    names: list[str]
    numeric: list[bool]
    cells: Cells
    lines: np.ndarray
    breaks: Any = ()
    counter: int | None = None
    restarts: str | None = None
    order: int | None = None
    times: int | None = None
    kinds: list[int] = dataclasses.field(default_factory=list)
    usual: dict[int, Any] = dataclasses.field(default_factory=dict)
    outputs: list[int] | None = None
    warnings: dict[int | None, str] = dataclasses.field(default_factory=dict)
    typed: bool = False

    @classmethod
    def of(cls, source: Source, kind: str, columns: Sequence[tuple[str, np.ndarray]]) -> "Table":
        """A table of arrays. Each holds numbers or strings."""
        if not columns or not len(columns[0][1]):
            raise source.error("has no rows of numbers.")
        labels, arrays = map(list, zip(*columns, strict=True))
        numeric = [array.dtype.kind in "biuf" for array in arrays]
        return cls(source, kind, labels, numeric, Arrays(arrays), np.arange(len(arrays[0])) + 1)

    def name(self, place: int) -> str:
        """A column's name, or failing that its number."""
        return self.names[place] or f"column {place + 1}"

    def has(self, *wanted: str) -> bool:
        """Whether there are columns of all these names, in snake case."""
        return set(wanted) <= set(map(names.snake_case, self.names))

    def places(self, column: str | int) -> list[int]:
        """The column with a name or a number from 1, or the elements of the array so named."""
        found = names.matches(self.names, column) if isinstance(column, str) else []
        if found and found[0] and self.source.options.flags and self._headed_by_places():
            self.source.note("The header is pandas's 0,1,2, and columns are counted from 1.")
            found = []
        if len(found) > 1:
            raise self.source.error(
                f"{len(found)} columns are named {column!r}. Give the number of one: "
                f"{listed([place + 1 for place in found])}."
            )
        if not found and str(column).isdecimal() and 1 <= int(column) <= len(self.names):
            return [int(column) - 1]
        if not (found := found or names.elements(self.names, str(column))):
            raise self.source.error(f"No columns are named {column!r}. {self.choices()}")
        return found

    def _headed_by_places(self) -> bool:
        """A command cannot tell the name "1" from the number 1, and such a header names nothing."""
        return self.names == [str(place) for place in range(len(self.names))]

    def place(self, column: str | int) -> int:
        """The one column with a name, or a number from 1."""
        first, *others = self.places(column)
        if others:
            raise self.source.error(f"{column!r} is an array. Give one such as {self.name(first)}.")
        return first

    def choices(self) -> str:
        """A sentence that lists the columns."""
        known = listed(self.names) if any(self.names) else f"numbered 1 to {len(self.names)}"
        return f"The columns are {known}."


@dataclasses.dataclass(frozen=True)
class Arrays:
    """Cells that are in memory already."""

    columns: list[np.ndarray]

    def read(self, numbers: Collection[int], labels: Collection[int], rows: slice) -> Columns:
        found = {place: self.columns[place][rows] for place in labels}
        for place in numbers:
            column: Any = self.columns[place][rows]
            if column.dtype == object:
                parsed = (cells.number(cell, ".") for cell in column)
                column = [math.nan if value is None else value for value in parsed]
            with np.errstate(all="ignore"):
                found[place] = np.asarray(column, float)
        return found

    def fault(self, row: int, place: int) -> str:
        return fault_of(str(self.columns[place][row]))


def fault_of(cell: str) -> str:
    """Why a cell is not a finite number, whatever the decimal mark."""
    if cells.is_missing(cell):
        return f"the value is missing or not finite ({cell!r}). Fill it in, or remove the row."
    return f"{cell[:40]!r} is not a number, or a time such as 2024-01-31T12:00."
