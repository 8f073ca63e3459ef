"""Sensors with several antennas: their paths, one beam for the delays, and the first path's direction."""
