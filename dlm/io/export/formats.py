"""Each format as a stream of text, so that a long recording's results need not be held."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, get_args

from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.io.export.rows import WindowResult, columns_of, rows
from dlm.io.export.shapes import geographic_area
from dlm.model.site import Site

Format = Literal["json", "geojson", "csv", "3gpp"]
FORMATS: tuple[Format, ...] = get_args(Format)
MEDIA_TYPES = {
    "json": "application/json",
    "geojson": "application/geo+json",
    "csv": "text/csv",
    "3gpp": "application/json",
}

Row = dict[str, Any]


def check_format(site: Site, format: str) -> None:
    """Raise `OptionError` unless the site's results can be given in `format`."""
    if format not in FORMATS:
        raise OptionError(unknown_name("format", format, FORMATS))
    if format in ("geojson", "3gpp") and site.origin is None:
        raise OptionError(
            f"format: {format} needs latitude and longitude; give the site's sensors by lat and lon, "
            "or add an origin"
        )


def export(site: Site, results: Iterable[WindowResult], format: str) -> Iterator[str]:
    """Pieces of one document that holds `results`. Join them, or write them as they come."""
    check_format(site, format)
    if format == "json":
        return _listed("[", (result.model_dump_json() for result in results), "]")
    flat = (row for result in results for row in rows(site, result))
    if format == "csv":
        return _csv(site, iter(results))
    if format == "geojson":
        features = (json.dumps(_feature(site, row)) for row in flat)
        return _listed('{"type": "FeatureCollection", "features": [', features, "]}")
    located = (row for row in flat if row["lat"] is not None)
    return _listed("[", (json.dumps(_location_data(site, row)) for row in located), "]")


def _listed(opening: str, items: Iterable[str], closing: str) -> Iterator[str]:
    yield opening
    for index, item in enumerate(items):
        yield f"{',' if index else ''}\n{item}"
    yield f"\n{closing}\n"


def _csv(site: Site, results: Iterator[WindowResult]) -> Iterator[str]:
    first = list(itertools.islice(results, 1))
    flat = (row for result in itertools.chain(first, results) for row in rows(site, result))
    yield from csv_lines(columns_of(first[0] if first else None), flat)


def csv_lines(columns: Sequence[str], flat: Iterable[Row]) -> Iterator[str]:
    """A heading and the rows, with no cell that a spreadsheet would take for a formula."""
    for cells in itertools.chain([columns], ([_cell(row[name]) for name in columns] for row in flat)):
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(cells)
        yield line.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(value)
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def _feature(site: Site, row: Row) -> Row:
    """RFC 7946. Only a height that was solved is a third coordinate."""
    up = [] if row["z_error_m"] is None else [site.altitude_m(row["z"])]
    point = None if row["lat"] is None else {"type": "Point", "coordinates": [row["lon"], row["lat"], *up]}
    return {"type": "Feature", "geometry": point, "properties": row}


def _location_data(site: Site, row: Row) -> Row:
    """TS 29.572's LocationData, whose `locationEstimate` is a GeographicArea, with our names beside it."""
    area = geographic_area(site, row)
    dated = {"timestampOfLocationEstimate": row["epoch"]} if row["epoch"] else {}
    return {**{key: row[key] for key in ("window", "source", "quality")}, "locationEstimate": area, **dated}
