"""Repeated log lines are summed."""

import io
import json
import logging

import pytest

from service.logs import JsonFormatter, SummingHandler
from tests.support.center import eventually


@pytest.fixture
def logged():
    """Logs (level, fields) pairs, and returns the lines: once `until` holds for them, or else on closing."""
    stream = io.StringIO()

    def lines():
        return [json.loads(line) for line in stream.getvalue().splitlines()]

    def log(records, until=None):
        handler, logger = SummingHandler(stream, 0.1 if until else 60), logging.Logger("test")
        handler.setFormatter(JsonFormatter())
        logger.addHandler(handler)
        for level, fields in records:
            logger.log(level, "window failed", extra=fields)
        if until:
            eventually(lambda: until(lines()))
        handler.close()
        return lines()

    return log


def failure(site, window, reason="too few sensors: 1 reported", level=logging.WARNING):
    return level, {"site": site, "window": str(window), "reason": reason}


def test_lines_that_differ_in_their_window_are_summed_and_none_is_uncounted(logged):
    records = [failure("a", window, f"too few sensors: {window % 3} reported") for window in range(500)]
    lines = logged([*records, failure("b", 1), failure("a", 1, "gave up")])
    assert [(line["site"], line["window"], line.get("repeats")) for line in lines] == [
        ("a", "0", None),
        ("b", "1", None),
        ("a", "1", None),
        ("a", "499", 499),
    ]


def test_a_sum_comes_without_a_further_line(logged):
    logged(
        [failure("a", window) for window in range(9)],
        lambda lines: sum(line.get("repeats", 1) for line in lines) == 9,
    )


def test_debug_lines_are_all_written(logged):
    assert len(logged([failure("a", window, level=logging.DEBUG) for window in range(9)])) == 9
