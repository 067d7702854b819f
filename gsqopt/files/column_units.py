"""The unit and currency of a table's columns. None is ever dropped: it is applied or refused."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from gsqopt.errors import InputError, note, shown
from gsqopt.files.labels import Label, read_label
from gsqopt.files.sheets import Cell
from gsqopt.files.tables import Table, holds_only_a_unit
from gsqopt.model.units import PER_UNIT, Unit, without_idioms
from gsqopt.model.written import Kind

_UNIT_HEADER = re.compile(r".*\b(units?|uom|currency|billing|billed|basis)\b.*")
_ABOUT_NUMBERS = re.compile(r"price|cost|rate|rent|wage|salar|fee|time|duration|amount|figure")
_ADVERB = re.compile(r"\w+ly\b|annual", re.IGNORECASE)
_CLAUSE_END = re.compile(r"[,;]\s|\.\s|\band\b")


@dataclass(frozen=True)
class Column:
    """A column of numbers, with what is known of their unit."""

    header: Cell
    kind: Kind
    whole: bool = False  # its numbers are counts, so 1,200 can only be 1200
    formulas: bool = False  # its cells may be formulas in n
    unit: Unit | None = None
    currencies: frozenset[str] = frozenset()
    clock: str = ""

    def labelled(self, label: Label, source: Cell, what: str = "") -> "Column":
        """With the unit that a header, a number format or a cell of units gives it."""
        where = f"{source.place}: {what or shown(source.value)}"
        if problem := self._misfit(label):
            example = {"duration": "(min)", "plain": "(servers)"}.get(self.kind, "(per h)")
            raise InputError(
                f"{where} gives {shown(self.header.value)} a unit that is not understood: "
                f"{problem}. Write it as in {example}, or leave it out."
            )
        unit = label.units[0] if label.units else self.unit
        if self.unit not in (None, unit):
            raise InputError(f"{where} says {unit}, but the column is {self.unit}. Use one.")
        currencies = self.currencies | label.currencies
        return replace(self, unit=unit, currencies=currencies, clock=label.clock or self.clock)

    def _misfit(self, label: Label) -> str | None:
        if label.scale or label.remark:
            return shown(label.scale or label.remark)
        if label.currencies and self.kind != "cost":
            return f"it is not money, so it cannot be in {min(label.currencies)}"
        if label.clock and self.kind != "duration":
            return shown(label.clock)
        if len(label.units) > 1:
            return f"it could be {' or '.join(map(str, label.units))}"
        for unit in label.units:
            if self.kind == "plain" or unit.per == (self.kind == "duration"):
                return shown(str(unit))
        return None


def with_units_beside_the_header(table: Table, column: Column) -> Column:
    """A cell straight above or below the header that holds only a unit gives it to the column."""
    for cell in table.asides:
        if _belongs_to(cell, column):
            column = column.labelled(read_label(str(cell.value)), cell)
            note(f"{cell.place}, {shown(cell.value)}, is taken as the unit of {_name(column)}.")
    return column


def _belongs_to(cell: Cell, column: Column) -> bool:
    is_title = cell.column == 0 and column.kind == "plain"
    return cell.column == column.header.column and holds_only_a_unit(cell) and not is_title


def _name(column: Column) -> str:
    return shown(column.header.value)


def loose_labels(table: Table, columns: Sequence[Column]) -> list[tuple[Cell, Label]]:
    """What titles, comments and columns of units say. None of it names the column that it means."""
    cells = [cell for cell in table.asides if not any(_belongs_to(cell, c) for c in columns)]
    labels = [(cell, label) for cell in cells for label in _clauses(str(cell.value))]
    for cell in _cells_of_unit_columns(table, columns):
        labels.append((cell, read_label(str(cell.value))))
    return labels


def _clauses(text: str) -> Iterable[Label]:
    """A title such as "Monthly prices" gives a unit, but "Monthly report" does not."""
    for clause in _CLAUSE_END.split(text[:2000]):
        label = read_label(clause)
        plain = PER_UNIT.search(without_idioms(_ADVERB.sub("", clause))) or _ABOUT_NUMBERS.search(
            label.words
        )
        yield label if plain or label.is_only_a_unit else label._replace(units=())


def _cells_of_unit_columns(table: Table, columns: Sequence[Column]) -> Iterable[Cell]:
    read = {column.header.column for column in columns}
    numbers = {row[0].row for row in table.rows}
    yield from (cell for cell in table.strays if cell.row in numbers and holds_only_a_unit(cell))
    for header in table.header:
        cells = {row[header.column].value: row[header.column] for row in table.rows}
        filled = [cell for value, cell in cells.items() if value != ""]
        if header.column not in read and (
            _UNIT_HEADER.fullmatch(read_label(str(header.value)).words)
            or (header.column - 1 in read and all(map(holds_only_a_unit, filled)))
        ):
            yield from filled


def require_heeded(
    cell: Cell, label: Label, bare: Sequence[Column], applied: set[str], time_unit: str | None
) -> None:
    """A unit that names no column must be one that is applied anyway.

    `bare` are the columns with numbers that have no unit, and so are read in `time_unit`.
    """
    said = f"{cell.place}, {shown(cell.value)},"
    if label.scale:
        raise InputError(
            f"{said} scales numbers by {shown(label.scale)}, which is not understood. "
            "Write them in full."
        )
    for unit in label.units:
        if bare and not (applied or time_unit) and re.match(r"\W*(all|every)\b", label.words):
            note(f"{said} was not applied: every number must be in that one unit.")
        elif bare and (unit.name != time_unit or unit.multiple != 1):
            raise InputError(
                f"{said} gives a unit ({unit}), but not for which of the bare columns "
                f"{', '.join(map(_name, bare))}. Put each column's unit in its header. For a "
                'table of groups, --column "cost/h=HEADER" does the same.'
            )
        elif applied and not bare and unit.name not in applied:
            note(f"{said} was not applied, since every column has a unit of its own.")
