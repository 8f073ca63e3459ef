"""From the rows of one table to reports. What is wrong raises `ValueError` with the cause."""

import json
import re
import statistics
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from dlm.io.reports.columns import MEASUREMENTS, RESPONSES
from dlm.io.reports.options import ReportOptions
from dlm.io.reports.times import Counters, unix_time, written_time
from dlm.io.tables import Column, Row, Table, at
from dlm.io.tables.headings import LEFT_OUT, words
from dlm.io.tables.numbers import is_number, parse_degrees
from dlm.io.tables.table import one_each
from dlm.model.report import Report
from dlm.model.site import Site

_TEXT = ("sensor", "source", "emission", "date")
_PLACE = ("x", "y", "z", "lat", "lon")
_MISSING = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
_MAY_MEASURE = re.compile(
    r"rang|dist|angle|bear|azim|[ad]oa|toa|tof|rtt|arriv|tick|value| ([cmk]?m|ft|deg|rad|[nmup]s)$"
)
_LONGEST_DELAY_S = 10**6  # a later arrival is an instant since 1970
_RANGES_OVER_SITE = 3.0


class Rows:
    def __init__(self, table: Table, site: Site, options: ReportOptions, counters: Counters) -> None:
        self._table, self._site, self._counters = table, site, counters
        self._given = {key: value for key in ("sensor", "source") if (value := getattr(options, key))}
        self._count = 0
        self.unused = [
            each for each in table.columns if not each.key and (each.heading or table.sample(each))
        ]
        shared = one_each((each for each in table.columns if not each.sensor), lambda *_: False)
        sensors = dict.fromkeys(each.sensor for each in table.columns if each.sensor and each.key != LEFT_OUT)
        self._wide = bool(sensors) and "sensor" not in shared
        if not self._wide:
            self.unused += [each for each in table.columns if each.sensor and each.key not in ("", LEFT_OUT)]
        self._layouts = [self._own(shared, sensor) for sensor in sensors] if self._wide else [("", shared)]
        used = [each for _, layout in self._layouts for each in layout.values()]
        table.learn_mark(each for each in used if each.key not in (*_TEXT, *RESPONSES))
        self._check(shared)
        for column in used:
            self._check_unit(column)

    def _own(self, shared: dict[str, Column], sensor: str) -> tuple[str, dict[str, Column]]:
        columns = [each for each in self._table.columns if each.sensor == sensor and each.key != LEFT_OUT]
        own = one_each(columns, lambda *_: False)
        if not own.keys() & {*MEASUREMENTS, "time"}:
            raise ValueError(
                f"{columns[0]} does not say what {sensor!r} measured; head it as in '{sensor} range (m)', "
                "or give --values range_m, range_mm, bearing_deg, time_ns or the like"
            )
        return sensor, shared | own

    def _check(self, shared: dict[str, Column]) -> None:
        """Ask for what the table does not say."""
        if self._wide:
            for key in shared.keys() & {*_PLACE, *MEASUREMENTS}:
                raise ValueError(
                    f"{shared[key]} does not say which sensor it is of; leave it out with "
                    f"{shared[key].option(LEFT_OUT)}, or put a sensor's id in its heading"
                )
        elif "sensor" not in shared and "sensor" not in self._given:
            raise ValueError(
                "no column is headed sensor, or by one of the site's sensors; name it with --column sensor=HEADING"
            )
        elif not shared.keys() & {*MEASUREMENTS, "time"}:
            raise ValueError(
                "no heading names a measurement and its unit, as range_m, bearing_deg, time_ns and ticks do; "
                f"name one, as with {next(iter(self.unused), Column('HEADING')).option('range_m')}"
            )
        if "source" not in shared and "source" not in self._given:
            if self.unused:
                raise ValueError(
                    f"no column is headed source; name it, as with {self.unused[0].option('source')}, "
                    "or give --source NAME if all rows are of one source"
                )
            self._given["source"] = "source"
        timed_only = all(layout.keys().isdisjoint(MEASUREMENTS) for _, layout in self._layouts)
        for column in self.unused:
            if timed_only and _MAY_MEASURE.search(" ".join(words(column.heading))):
                raise ValueError(
                    f"without {column}, the times would be taken as arrivals; say what it holds, as with "
                    f"{column.option('range_m')}, or leave it out with {column.option(LEFT_OUT)}"
                )
            if re.search(r"(?i)(?<![a-z])units?$", column.heading):
                raise ValueError(
                    f"{column} may give another column's unit; put the unit in that one's heading, "
                    f"and leave this out with {column.option(LEFT_OUT)}"
                )

    def _check_unit(self, column: Column) -> None:
        """With no unit, a range is in metres and a bearing in degrees, unless the values speak against it."""
        if column.unit or column.key not in ("range_m", "bearing_deg"):
            return
        with at(column):
            sizes = [
                abs(float(self._table.number(cell))) for cell in self._table.sample(column) if is_number(cell)
            ]
        if (
            column.key == "range_m"
            and statistics.median(sizes or [0]) > _RANGES_OVER_SITE * self._site.farthest_m
        ):
            name = f"{column.sensor} range_mm".strip()
            raise ValueError(
                f"{column} has no unit, and is too long for metres; give one, as with {column.option(name)}"
            )
        if column.key == "bearing_deg" and len(sizes) > 2 and max(sizes) < 6.3:
            name = f"{column.sensor} bearing_rad".strip()
            raise ValueError(
                f"{column} has no unit, and may be in radians; give one, as with {column.option(name)}"
            )

    def reports(self, row: Row) -> Iterator[Report]:
        """A sensor that measured nothing has none."""
        self._count += 1
        cells = self._table.cells(row)
        for sensor, layout in self._layouts:
            filled = {
                key: cell
                for key, each in layout.items()
                if (cell := cells[each.index]).lower() not in _MISSING
            }
            measured = layout.keys() & MEASUREMENTS or {"time"}
            if filled.keys().isdisjoint(measured):
                continue
            for key in layout.keys() & {"sensor", "source", "time", "date"} - filled.keys():
                raise ValueError(f"{layout[key]}: the cell is empty")
            fields: dict[str, Any] = {**self._given, **({"sensor": sensor} if sensor else {})}
            if self._wide and not (self._site.report_window_s and "time" in layout):
                fields["emission"] = self._count
            for key, cell in filled.items():
                try:
                    fields[key] = self._value(layout[key], cell, filled, layout)
                except ValueError as error:
                    raise ValueError(f"{layout[key]}: {error}") from None
            yield Report.model_validate(self._timed(fields))

    def _value(self, column: Column, cell: str, filled: dict[str, str], layout: dict[str, Column]) -> Any:
        key = column.key
        if key in _TEXT:
            return cell
        if key in RESPONSES:
            return _response(cell)
        if key in ("lat", "lon"):
            return parse_degrees(cell, *("NS" if key == "lat" else "EW"))
        if key == "ticks":
            return int(cell, 16) if cell[:2].lower() == "0x" else int(self._whole(cell))
        if key == "time" and ("date" in filled or not is_number(cell)):
            order = {column.unit, layout.get("date", column).unit} & {"dmy", "mdy"}
            day = filled.get("date", "").removesuffix(" 00:00:00")  # as a workbook has it
            return written_time(f"{day} {cell}".strip(), "".join(order))
        if key in ("time", "arrival"):
            count = self._whole(cell) if key == "time" else Fraction(self._table.number(cell))
            return count * Fraction(column.scale) if column.unit else unix_time(count)
        return self._table.measure(cell, column)

    def _whole(self, cell: str) -> Fraction:
        """A count that has all its digits."""
        number = self._table.number(cell)
        if "e" in cell.lower() and number > 10**8 and int(number.as_tuple().exponent) > 0:
            raise ValueError(f"{cell!r} has lost its last digits, as in a spreadsheet; read the original log")
        return Fraction(number)

    def _timed(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Times become whole nanoseconds, and what is left of one."""
        time, arrival, ticks, _ = (fields.pop(key, None) for key in ("time", "arrival", "ticks", "date"))
        if ticks is not None:
            time = self._counters.time(fields["sensor"], ticks, time)
        if arrival is not None and arrival > _LONGEST_DELAY_S:
            time, arrival = arrival, Fraction(0)
        whole_ns, rest_ns = divmod((time or 0) * 10**9, 1)
        rest_s = Fraction(rest_ns) / 10**9
        if time is not None:
            fields["time_ns"] = whole_ns
        if fields.keys() & RESPONSES:
            fields["start_s"] = fields.get("start_s", 0.0) + float(rest_s)
        if arrival is not None or (
            not fields.keys() & RESPONSES
            and (ticks is not None or (rest_s and not fields.keys() & MEASUREMENTS))
        ):
            fields["arrival_s"] = float((arrival or 0) + rest_s)
        return fields


def _response(cell: str) -> Any:
    """JSON as the API takes it, or complex numbers such as 1+2j with spaces or commas between them."""
    if "{" in cell:
        return json.loads(cell)
    values = re.findall(r"[^\s,;()\[\]]+", cell.replace("i", "j"))
    if not any("j" in each for each in values):
        raise ValueError("expected complex numbers, such as 0.5+1j 2-0.25j")
    return np.array([complex(each) for each in values])
