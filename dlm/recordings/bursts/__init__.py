"""Bursts at any time: each sensor finds them in its own stream."""
