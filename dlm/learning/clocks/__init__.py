"""The sensors' clocks, from sources at known places. NumPy and SciPy alone, so that an API process can use it.

Reports of clocks that run free go this way:

    log        their readings, as arrays
    counters   each sensor's readings made to rise, through wraps and restarts
    pairing    which two sensors' reports are of one emission, whatever the clocks' offset
    stability  how much the readings scatter, and the clocks wander
    smoother   one clock against another: its outliers, its jumps, and its course between readings
    stretches  where each clock ran without a jump, as another sensor witnesses
    network    all clocks on one time
    solution   which reports that dates
    tying      a whole log; `live` does the same for a stream, from its latest readings

References that are known by their waveform are in `sampled`.
"""
