"""Find the table in a survey file, and its columns. Each function raises `ValueError` with the cause."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from dlm.io.survey.columns import HEIGHTS, METRES, UNITS, Column, column, effect, named_system, words
from dlm.io.survey.documents import Row, Sheet

_WKT = re.compile(r"(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\s*Z?\s*\(+([^()]*)\)+", re.I)
_BETWEEN = (
    r"\s*[;/|]\s*",
    r",\s+",
    r"(?<=.[NSEW])[\s,]*(?=\d.*[NSEW]$)",
    r"[\s,]*(?=[NSEW]\s*\d)",
    r"\s+",
    ",",
)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])(\s|$|[A-Za-z])")  # but #REF! is a spreadsheet's error
_NEXT_PART = {  # the headings that carry an angle on, by the key before them
    "": ("min", re.compile(r"m|mm|mins?|minutes?|['′’]", re.I)),
    "min": ("sec", re.compile(r"(l[a-z]+[ _])?s|ss|secs?|seconds?|[\"″”]|''", re.I)),
}
_ZONED = re.compile(r"(\d\d?\s?[C-X])\s+(\d.*)", re.I)
_MGRS = re.compile(r"\d\d?\s?[C-X]\s?[A-Z]{2}[\s\d]{4,}", re.I)


@dataclass
class Table:
    places: list[str]  # of each row, for messages
    columns: dict[str, Column] = field(default_factory=dict)
    hemispheres: list[Column] = field(default_factory=list)
    unused: list[Column] = field(default_factory=list)
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    def add(self, key: str, heading: str, cells: list[str]) -> None:
        self.columns.setdefault(key, Column(heading, key, "", 0, tuple(cells)))


def find_table(sheets: list[Sheet]) -> Table:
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
        if any(cell.strip("-:= ") for cell in cells):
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


def _table(sheet: Sheet, title: str, heading: Row, rows: list[Row]) -> Table:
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
    table = Table([where for where, _ in rows], delimiter=sheet.delimiter, notes=sheet.notes)
    found = [
        replace(column(name), cells=tuple("".join(cells[index : index + 1]) for _, cells in rows))
        for index, name in enumerate(titles)
    ]
    try:
        _assign(table, [each for each in found if any(each.cells)])
    except ValueError as error:
        raise ValueError(f"{heading[0]}: {error}") from None
    _unpack(table)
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


def _is_hemisphere(each: Column, before: Column | None) -> bool:
    """By its heading, or by standing behind an angle with a heading that says little."""
    sides = {"lat": "N(ORTH)?|S(OUTH)?", "lon": "E(AST)?|W(EST)?"}.get(before.key[:3] if before else "")
    vague = re.fullmatch(r".?|.*(hem|dir|ref|indicator|lat|lon).*", each.heading, re.I)
    return each.key == "hemisphere" or bool(
        vague and sides and all(re.fullmatch(sides, cell, re.I) for cell in each.cells)
    )


def _in_context(each: Column, before: Column | None) -> Column:
    """Some headings mean one thing or another by their cells, or by the column before them."""
    named, (angle, _, part) = words(each.heading), (before.key if before else "").partition("_")
    if before and angle in ("lat", "lon") and part in _NEXT_PART:
        part, headings = _NEXT_PART[part]
        whole = all(re.fullmatch(r"\D?\d+([.,]0*)?\D?", cell) for cell in before.cells)
        if whole and headings.fullmatch(each.heading.strip("()[]. ")):
            return replace(each, key=f"{angle}_{part}", unit="")
    if each.key == "hemisphere" and all(cell.isdigit() for cell in each.cells):  # a count of satellites
        return replace(each, key="")
    if named in (["mast"], ["site"], ["node"], ["number"]):
        distinct = len(set(each.cells)) == len(each.cells)
        if each.key != "mast" or not re.fullmatch(r"[\d.,]*", "".join(each.cells)):
            return replace(each, key="id" if distinct else "", rank=99 + len(named[0]))
        return replace(each, key="")
    if each.key == "id" and not each.plain and len(set(each.cells)) == 1 < len(each.cells):
        return replace(each, key="")
    if each.key in ("ground", "mast") and not any(re.match(r"[-−+]?\d", cell) for cell in each.cells):
        return replace(each, key="")  # such as "asphalt"
    if each.key == "datum" and each.cells[0].upper().startswith("EPSG"):
        return replace(each, key="crs")
    if each.key == "datum" and not re.match("[A-Za-z]", max(each.cells)):  # German for a date
        return replace(each, key="")
    if each.key in ("x", "y", *HEIGHTS) and not each.unit:
        units = {re.sub(r"^[-−+\d.,\s]+", "", cell) for cell in each.cells}
        return replace(each, unit=units.pop()) if len(units) == 1 and units <= METRES.keys() else each
    return each


def _assign(table: Table, found: list[Column]) -> None:
    bases = [each for each in found if words(each.heading)[:1] == ["base"]]
    if len(bases) == 1 and (foot := column(bases[0].heading[4:])).key in ("elevation", "altitude"):
        # Of the mast. An RTK export's base station has a latitude too.
        found = [replace(each, key="ground", unit=foot.unit) if each in bases else each for each in found]
    keys, before = {each.key for each in found}, None
    spares = ("x", "y", "zone", "band") if keys >= {"lat", "lon"} else ()
    for each in found:
        each = _in_context(each, before)
        if _is_hemisphere(each, before):
            table.hemispheres.append(each)
        elif not each.key:
            _leave_out(table, each, before)
        elif spares and each.key == "z" and all(re.match(r"-?\d{6}", cell) for cell in each.cells):
            table.unused.append(each)  # ECEF's
        elif (first := table.columns.setdefault(each.key, each)) is not each:
            if each.key in spares or (first.cells, first.unit) == (each.cells, each.unit):
                table.unused.append(each)
            else:
                _choose(table, first, each, found)
        if each.key == "clock_offset_s" and each.unit not in UNITS[each.key]:
            raise ValueError(f"{each.heading!r} needs a unit, as in clock_offset_s or clock_offset_ns")
        before = each


def _choose(table: Table, one: Column, other: Column, found: list[Column]) -> None:
    """Keep one of two columns that give different values for one key."""
    key = one.key
    any_plain = any(each.plain for each in found if each.key in (HEIGHTS if key in HEIGHTS else (key,)))
    if one.plain == other.plain == any_plain and (
        key in UNITS or (key == "id" and one.rank == other.rank < 99)
    ):
        raise ValueError(f"{one.heading!r} and {other.heading!r} could both be {key}; keep one")
    table.columns[key], spare = sorted(
        (one, other), key=lambda each: (key == "id" and len(set(each.cells)) == 1, not each.plain, each.rank)
    )
    if key in ("id", "both"):
        table.unused.append(spare)
    else:
        table.notes.append(f"{table.columns[key].heading!r} is used, and {spare.heading!r} is not applied")


def _leave_out(table: Table, unknown: Column, before: Column | None) -> None:
    does, heading = effect(unknown, before), repr(unknown.heading[:40])
    if does == "moves":
        raise ValueError(
            f"{heading} seems to change the positions, and is not understood; "
            "work it into the other columns, or remove it"
        )
    if does:
        table.notes.append(f"{heading} is not applied; if it changes the positions, work it into the others")
    elif unknown.heading:
        table.unused.append(unknown)
    else:
        table.notes.append(f"not using a column with no heading, which holds {max(unknown.cells)[:20]!r}")


def _unpack(table: Table) -> None:
    """Give each value that shares a cell with another a column of its own."""
    columns = table.columns
    if "both" in columns and not (columns.keys() >= {"lat", "lon"} or columns.keys() >= {"x", "y"}):
        both = columns.pop("both")
        points = [
            _parts(where, both.heading, cell) for where, cell in zip(table.places, both.cells, strict=True)
        ]
        for key in dict.fromkeys(key for point in points for key in point):
            table.add(key, both.heading, [point.get(key, "") for point in points])
        if (
            "lat" in columns
            and not re.search("lat", both.heading, re.I)
            and not re.search("[NS]", both.cells[0])
        ):
            table.notes.append(f"{both.heading!r} is taken as latitude, then longitude")
    if columns.keys() >= {"zone", "band"} and all(len(cell) == 1 for cell in columns["band"].cells):
        zones = map("".join, zip(columns["zone"].cells, columns.pop("band").cells, strict=True))
        columns["zone"] = replace(columns["zone"], cells=tuple(zones))
    if "x" in columns and all(zoned := [_ZONED.fullmatch(cell) for cell in columns["x"].cells]):
        table.add("zone", columns["x"].heading, [each[1] for each in zoned if each])
        columns["x"] = replace(columns["x"], cells=tuple(each[2] for each in zoned if each))
    if not (columns.keys() >= {"lat", "lon"} or columns.keys() >= {"x", "y"}):
        raise ValueError("a column of coordinates is empty")


def _parts(where: str, heading: str, cell: str) -> dict[str, str]:
    if found := _WKT.fullmatch(cell):
        return dict(zip(("x", "y", "altitude"), found[2].split(), strict=False)) | (
            {"crs": found[1]} if found[1] else {}
        )
    if (found := _ZONED.fullmatch(cell)) and len(parts := found[2].split()) == 2 and len(parts[0]) > 5:
        return {"zone": found[1], "x": parts[0], "y": parts[1]}
    if _MGRS.fullmatch(cell):
        raise ValueError(
            f"{where}: {cell[:40]!r} is an MGRS reference, which is not read; give UTM or degrees"
        )
    for between in _BETWEEN:
        parts = [
            part for part in re.split(between, re.sub(r",(?=[NSEW](,|$))", "", cell.strip("()[] "))) if part
        ]
        if len(parts) == 2 or (len(parts) == 3 and all("." in part for part in parts[:2])):
            lon_first = re.search("(lon|lng).*lat", heading, re.I) or re.search("[EW]", parts[0])
            return dict(
                zip(
                    ("lon", "lat", "altitude") if lon_first else ("lat", "lon", "altitude"),
                    parts,
                    strict=False,
                )
            )
    raise ValueError(
        f"{where}: {heading}: {cell[:40]!r} is not two coordinates, such as 48.137154, 11.576124"
    )
