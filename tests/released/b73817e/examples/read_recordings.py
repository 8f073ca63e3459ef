"""What `dlm locate` does, as a program to adapt: python read_recordings.py SITE RECORDING..."""

import sys
from contextlib import ExitStack

import dlm
from dlm.recordings import open_recordings
from dlm.recordings.matching import match_sensors
from dlm.recordings.shared import shared_windows

site = dlm.Site.load(sys.argv[1])
localizer = dlm.Localizer(site)

with ExitStack() as stack:
    opened = [(None, each) for path in sys.argv[2:] for each in stack.enter_context(open_recordings(path))]
    for window, captures in shared_windows(site, match_sensors(site, opened)):
        for location in localizer.fuse(captures).locations:
            print(window, location.source, location.quality, location.lat, location.lon)
