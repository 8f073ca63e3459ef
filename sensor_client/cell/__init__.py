"""Adapters that run beside a 5G base station, and turn what it hands out into reports."""
