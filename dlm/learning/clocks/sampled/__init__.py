"""Clocks that a reference's samples show: so close that one window holds all, and read window by window."""
