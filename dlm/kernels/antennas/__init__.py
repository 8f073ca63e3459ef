"""The paths at several antennas, and where they come from."""
