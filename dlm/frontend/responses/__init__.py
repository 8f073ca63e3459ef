"""Channel responses: a frequency response is one period of a waveform with a line at each tone.

So the paths, fidelities and first arrivals of samples serve for responses too, with tables that depend only on the
response's shape.
"""
