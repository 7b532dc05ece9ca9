"""Settling a table's decimal mark once, while all its rows and columns can still give evidence."""

import re

import pandas as pd

from carfit.data.notation import Reading, decimal_marks, read_number
from carfit.data.numbers import UNCLEAR_POINT, is_numeric
from carfit.notes import Notes

_PROVES_POINT = re.compile(r"^-?(?:[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})|0\.[0-9]+)$", re.MULTILINE)
_SEPARATED = re.compile(r"[0-9][.,][0-9]|^[-+]?[.,][0-9]", re.MULTILINE)


def settle_decimals(frame: pd.DataFrame, name: str, delimiter: str | None, notes: Notes) -> None:
    """Rewrite the numbers of `frame` with decimal points and no thousands separators.

    A column's own cells decide; else the other columns do; else commas between the cells mean
    decimal points. A column that stays in doubt is left for `to_numbers` to refuse if it is used.
    """
    readings: dict[str, dict[str, Reading]] = {}
    proven: set[str] = set()
    for column in frame.columns:
        cells = [cell for cell in frame[column].tolist() if type(cell) is str]
        text = "\n".join(cells)
        if not _SEPARATED.search(text) or not is_numeric(frame[column].head(2000)):
            continue
        if "," not in text and _PROVES_POINT.search(text):
            proven.add(".")
            continue
        readings[column] = {cell: found for cell in set(cells) if (found := read_number(cell))}
        proven |= decimal_marks(readings[column].values())
    usual = proven or ({"."} if delimiter == "," else set())
    unclear = []
    for column, known in readings.items():
        own = decimal_marks(known.values())
        marks = own or usual
        if len(marks) != 1:
            unclear.append(column)
            continue
        (mark,) = marks
        changed = {
            cell: reading.plain(mark) + "%" * reading.percent
            for cell, reading in known.items()
            if "," in cell or (mark == "," and "." in cell)
        }
        doubtful = [cell for cell in changed if known[cell].ambiguous]
        if doubtful and not own:
            example = min(doubtful)
            reason = "its other numbers" if proven else "the commas between its cells"
            notes.remark(
                f"In the column {column} of {name}, {example} is read as {changed[example]}, "
                f"going by {reason}."
            )
        if changed:
            rewritten = [changed.get(cell, cell) for cell in frame[column].tolist()]
            frame[column] = pd.Series(rewritten, dtype=object)
    if unclear:
        frame.attrs[UNCLEAR_POINT] = tuple(unclear)
