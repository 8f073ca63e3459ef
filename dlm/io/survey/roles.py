"""Which of a table's columns gives what. Each function raises `ValueError` with the cause."""

import re
from dataclasses import dataclass, field, replace

from dlm.io.survey.columns import HEIGHTS, METRES, UNITS, Column, column, effect, words

_NEXT_PART = {  # the headings that carry an angle on, by the key before them
    "": ("min", re.compile(r"m|mm|mins?|minutes?|['′’]", re.I)),
    "min": ("sec", re.compile(r"(l[a-z]+[ _])?s|ss|secs?|seconds?|[\"″”]|''", re.I)),
}


@dataclass
class SurveyTable:
    places: list[str]  # of each row, for messages
    columns: dict[str, Column] = field(default_factory=dict)
    hemispheres: list[Column] = field(default_factory=list)
    unused: list[Column] = field(default_factory=list)
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    def add(self, key: str, heading: str, cells: list[str]) -> None:
        self.columns.setdefault(key, Column(heading, key, "", 0, tuple(cells)))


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
    if each.key == "hemisphere" and not any(re.match("[-+NSEWO]", cell, re.I) for cell in each.cells):
        return replace(each, key="")  # such as a count of satellites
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


def assign(table: SurveyTable, found: list[Column]) -> None:
    """Enter each column in `table` under its key, or among those that are not used."""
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


def _choose(table: SurveyTable, one: Column, other: Column, found: list[Column]) -> None:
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


def _leave_out(table: SurveyTable, unknown: Column, before: Column | None) -> None:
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
