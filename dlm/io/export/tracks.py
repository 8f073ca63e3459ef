"""Results with their sources' tracks."""

from collections import defaultdict
from collections.abc import Iterable

from dlm.formats.clock import parse_time
from dlm.io.export.rows import TrackedLocation, TrackedResult, WindowResult
from dlm.model.site import Site
from dlm.tracking import follow, measure, placed


def with_tracks(site: Site, results: Iterable[WindowResult], *, smooth: bool = False) -> list[TrackedResult]:
    """Each location that has an `epoch` gets its track there. With `smooth`, that rests on later windows too."""
    tracked, steps = [], defaultdict(list)
    for result in results:
        locations = [TrackedLocation(**dict(each)) for each in result.locations]
        tracked.append(TrackedResult(**{**dict(result), "locations": locations}))
        for index, location in enumerate(locations if result.epoch else ()):
            steps[location.source].append((parse_time(result.epoch or ""), tracked[-1].locations, index))
    for own in steps.values():
        times_s = [float(time - own[0][0]) for time, _, _ in own]
        seen = [measure(site, locations[index]) for _, locations, index in own]
        for (_, locations, index), state in zip(
            own, follow(times_s, seen, site.tracking, smooth=smooth), strict=True
        ):
            locations[index] = locations[index].model_copy(
                update={"track": state and placed(state, site.origin)}
            )
    return tracked
