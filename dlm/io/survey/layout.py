"""Find the table in a survey file: its title, heading and rows. Raises `ValueError` with the cause."""

import re
from collections.abc import Iterator
from dataclasses import replace

from dlm.io.survey.cells import unpack
from dlm.io.survey.columns import HEIGHTS, UNITS, column, named_system, words
from dlm.io.survey.documents import Row, Sheet
from dlm.io.survey.roles import SurveyTable, assign

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])(\s|$|[A-Za-z])")  # but #REF! is a spreadsheet's error


def find_table(sheets: list[Sheet]) -> SurveyTable:
    found = []
    for sheet in sheets:
        if parts := _split(sheet):
            found.append((sheet, parts))
            if sheet.delimiter and _has_pair(parts[1][1]):
                break
    found = [each for each in found if _has_pair(each[1][1][1])] or found
    if not found:
        raise ValueError(
            "no row names the columns; it needs lat and lon (or x and y), and may have id and height"
        )
    if len(found) > 1 and found[0][0].title:
        raise ValueError(
            f"the sheets {found[0][0].title!r} and {found[1][0].title!r} both hold positions; keep one"
        )
    return _table(found[0][0], *found[0][1])


def _has_pair(cells: list[str]) -> bool:
    if any(re.match(r"\W?\d", cell) for cell in cells):  # in a row of values, N and E are hemispheres
        cells = [cell for cell in cells if words(cell) not in (["n"], ["e"])]
    keys = {column(cell).key for cell in cells if len(cell) < 100 and cell.count("(") == cell.count(")")}
    return keys >= {"lat", "lon"} or keys >= {"x", "y"}


def _tidied(sheet: Sheet) -> Iterator[Row]:
    for where, cells in sheet.rows:
        cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip().strip("\u200b\ufeff")) for cell in cells]
        if any(cell.strip("-:=` ") for cell in cells):
            yield where, cells


def _split(sheet: Sheet) -> tuple[str, Row, list[Row]] | None:
    """The title, the heading, and the rows below it."""
    rows = list(_tidied(sheet))
    starts = [index for index, (_, cells) in enumerate(rows) if _has_pair(cells)] or [
        index
        for index, (_, cells) in enumerate(rows[:-1])
        for at, cell in enumerate(cells)
        if column(cell[:100]).key == "both"
        and ":" not in cell
        and re.search(r"\d\D+\d", "".join(rows[index + 1][1][at : at + 1]))
    ][:1]
    tables = [
        (
            start,
            [row for row in rows[start + 1 : end] if not (sheet.delimiter and _COMMENT.match(row[1][0]))],
        )
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=False)
    ]
    tables = [table for table in tables if table[1]] or tables  # a title may name the columns too
    if not tables:
        return None
    first = tables[0][0]
    if any(rows[start][1] != rows[first][1] for start, _ in tables):
        raise ValueError("it holds several tables with different headings; keep one")
    title = "; ".join(cell for _, cells in rows[: first + 1] for cell in cells)
    return title, rows[first], [row for _, body in tables for row in body]


def _table(sheet: Sheet, title: str, heading: Row, rows: list[Row]) -> SurveyTable:
    titles = heading[1]
    if sheet.delimiter == " ":
        titles = _rejoined(titles, rows)
    if rows and _is_units(titles, rows[0][1]):
        units, rows = rows[0][1] + [""] * len(titles), rows[1:]
        titles = [_with_unit(name, unit) for name, unit in zip(titles, units, strict=False)]
    if not rows:
        raise ValueError("it has a heading and no sensors")
    named = max(index for index, name in enumerate(titles) if name) + 1
    for where, cells in rows:
        if any(cells[len(titles) :]) or (
            sheet.delimiter == "," and any(re.match(r"\d", cell) for cell in cells[named:])
        ):
            hint = "; with decimal commas, separate columns by semicolons" * (sheet.delimiter == ",")
            if sheet.delimiter:
                raise ValueError(f"{where}: it has more cells than the heading{hint}")
    table = SurveyTable([where for where, _ in rows], delimiter=sheet.delimiter, notes=sheet.notes)
    found = [
        replace(column(name), cells=tuple("".join(cells[index : index + 1]) for _, cells in rows))
        for index, name in enumerate(titles)
    ]
    try:
        assign(table, [each for each in found if any(each.cells)])
    except ValueError as error:
        raise ValueError(f"{heading[0]}: {error}") from None
    unpack(table)
    bare = [each.heading for key, each in table.columns.items() if key in ("x", *HEIGHTS) and not each.unit]
    if bare and re.search(r"\b(feet|ft)\b", title.removesuffix("; ".join(heading[1])), re.I):
        table.notes.append(
            f"the title speaks of feet, and {bare[0]!r} names no unit; if need be, add (ft) to it"
        )
    for key, name in named_system(title).items():
        table.add(key, "", [name] * len(rows))
    return table


def _rejoined(titles: list[str], rows: list[Row]) -> list[str]:
    """Where spaces part the cells, they part `height (ft)` too."""
    joined: list[str] = []
    for name in titles:
        joined.append(f"{joined.pop()} {name}" if joined and name.startswith(("(", "[")) else name)
    if rows and any(column(name).key for name in joined[max(len(cells) for _, cells in rows) :]):
        raise ValueError(
            "its heading has more words than its rows have cells; separate columns by commas or tabs"
        )
    return joined


def _with_unit(heading: str, unit: str) -> str:
    if not heading:  # under a merged cell
        return unit
    named, given = column(heading), "".join(words(unit))
    if (
        not given
        or named.key not in UNITS
        or (named.unit and UNITS[named.key].get(given) == UNITS[named.key].get(named.unit))
    ):
        return heading
    if named.unit or given not in UNITS[named.key]:
        raise ValueError(f"{heading!r} cannot be in {unit!r}, as the row below it says")
    return f"{heading} ({unit})"


def _is_units(titles: list[str], cells: list[str]) -> bool:
    measured = [cell for name, cell in zip(titles, cells, strict=False) if column(name).key in UNITS]
    known = {"min", "sec", *(unit for units in UNITS.values() for unit in units)}
    return any(measured) and all("".join(words(cell)) in known for cell in measured)
