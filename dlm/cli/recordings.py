"""From a command's RECORDING arguments to each sensor's recording."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.formats.gnuradio import DETACHED
from dlm.formats.options import Corrections
from dlm.formats.sigmf import DATA, META
from dlm.model.schedule import follows_clock
from dlm.model.site import Site
from dlm.recordings import Recording, open_recordings
from dlm.recordings.matching import match_sensors, sensor_in

_NOTES = (".txt", ".log", ".md", ".json", ".toml", ".csv", ".xml", ".png", ".jpg", ".pdf")


def open_by_sensor(
    site: Site, arguments: list[str], datatype: str | None, corrections: Corrections, stack: ExitStack
) -> dict[str, Recording]:
    """The recordings stay open until `stack` closes."""
    matched = match_sensors(site, list(_opened(site, arguments, datatype, stack)))
    return corrections.applied(matched, site.sensor_ids, follows_clock(site))


def sensor_and_path(site: Site, argument: str) -> tuple[str | None, Path]:
    """Of PATH, or of SENSOR=PATH."""
    if "=" not in argument or Path(argument).exists():
        return None, Path(argument)
    sensor, _, name = argument.partition("=")
    if sensor not in site.sensor_ids:
        raise OptionError(f"{argument}: {unknown_name('sensor', sensor, site.sensor_ids)}")
    return sensor, Path(name)


def _opened(
    site: Site, arguments: list[str], datatype: str | None, stack: ExitStack
) -> Iterator[tuple[str | None, Recording]]:
    seen = set()
    for argument in arguments:
        sensor, path = sensor_and_path(site, argument)
        for each in _in_folder(site, path) if path.is_dir() else [path]:
            key = (sensor, each.with_suffix("") if each.suffix in (META, DATA, DETACHED) else each)
            if key not in seen:  # a pattern such as *.sigmf-* names each pair twice
                seen.add(key)
                opened = stack.enter_context(open_recordings(each, datatype=datatype, allow_real=True))
                yield from ((sensor, recording) for recording in opened)


def _in_folder(site: Site, folder: Path) -> list[Path]:
    files = [each for each in folder.iterdir() if each.is_file() and not each.name.startswith(".")]
    files.sort(
        key=lambda each: re.sub(r"\d+", lambda number: number[0].zfill(20), each.name)
    )  # rx2 before rx10
    found = [each for each in files if each.suffix in (META, ".sigmf")] or [
        each for each in files if each.suffix.lower() not in _NOTES and sensor_in(site, each.stem)
    ]
    if not found:
        raise OptionError(f"{folder}: the folder holds no SigMF recording, nor one named after a sensor")
    return found
