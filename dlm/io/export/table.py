"""Results as a table for a terminal, a row at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from dlm.io.export.rows import TrackedResult, WindowResult, rows
from dlm.model.site import Site


def table(site: Site, results: Iterable[WindowResult]) -> Iterator[str]:
    """Lines of text. The first row sets the width of the window's column, unless all are at hand."""
    numbers = [("lat", "lat", 11, 7), ("lon", "lon", 12, 7)] * (site.origin is not None)
    numbers += [("x (m)", "x", 8, 2), ("y (m)", "y", 8, 2), ("95% (m)", "semi_major_m", 7, 2)]
    numbers += [("z (m)", "z", 8, 2), ("95% (m)", "z_error_m", 7, 2)] * (site.area.z_min is not None)
    known = results if isinstance(results, Sequence) else ()
    if tracked := any(isinstance(each, TrackedResult) for each in known):
        numbers += [("track x", "track_x", 8, 2), ("track y", "track_y", 8, 2)]
    names = {each.source for result in known for each in result.locations}
    source_width, window_width = max(map(len, ["source", *site.source_ids, *names])), 0

    def label(result: WindowResult | None) -> str:
        """A track's windows have their times, to the millisecond."""
        number = result.window if result else "window"
        time = (result.epoch or "")[:23].replace("T", " ") if result else "time (UTC)"
        return f"{number:{max(6, len(known[-1].window))}}  {time:23}" if tracked else number

    def line(window: str, source: str, cells: Iterable[str], quality: str, rest: str) -> str:
        middle = "  ".join(cell.rjust(column[2]) for cell, column in zip(cells, numbers, strict=True))
        text = f"{window:{window_width}}  {source:{source_width}}  {middle}  {quality:9}  {rest}"
        return text.rstrip() + "\n"

    offsets_s: dict[str, float] = {}
    found_hz: dict[str, dict[str, float]] = {}
    for result in results:
        offsets_s = result.clock_offsets_s or offsets_s
        if not window_width:
            window_width = max(len("window"), len(label(result)))
            yield line(label(None), "source", (column[0] for column in numbers), "quality", "direct paths")
        for row in rows(site, result):
            cells = (
                "-" if row[key] is None else f"{row[key]:.{decimals}f}" for _, key, _, decimals in numbers
            )
            yield line(
                label(result),
                row["source"] or "-",
                cells,
                row["quality"] or result.status,
                _remarks(row, site.takes_samples),
            )
        found_hz |= {
            each.source: each.frequency_offsets_hz for each in result.locations if each.frequency_offsets_hz
        }
    for source, offsets_hz in found_hz.items():
        listed = ", ".join(f"{sensor} {offset_hz:+.1f}" for sensor, offset_hz in offsets_hz.items())
        yield f"carrier offsets of {source} when last heard (Hz): {listed}\n"
    if any(offsets_s.values()):
        listed = ", ".join(f"{sensor} {1e9 * offset_s:+.1f}" for sensor, offset_s in offsets_s.items())
        yield f"clock offsets applied at the end (ns): {listed}\n"


def _remarks(row: dict[str, Any], names_missing: bool) -> str:
    """Reports seldom come from all sensors, so those that are missing go unnamed."""
    notes = [row["reason"]] if row["reason"] else []
    if row["missing_sensors"] and names_missing:
        notes.append(f"without {' '.join(row['missing_sensors'])}")
    return " ".join([*(row["los_sensors"] or ()), *(f"({note})" for note in notes)])
