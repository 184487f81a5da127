"""Dates and lengths of time are read as Python's own types write them, or are refused."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph import DataWarning, InputError
from cia_graph.io.networks.costs import durations
from cia_graph.io.records.times import parse_times

pytestmark = pytest.mark.fuzz

TIMES = st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2030, 12, 31)).map(
    lambda time: time.replace(microsecond=0)
)
DAY_FIRST = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%d-%m-%y", "%d %b %Y", "%d-%b-%y"]
DAY_FIRST += ["%B %d, %Y", "%a, %d %b %Y", "%Y%m%d"]
CLOCKS = [" %H:%M:%S", "T%H:%M:%S", "T%H%M%S", " %I:%M:%S %p", " %H:%M:%S.000", " at %H.%M.%S"]
ZONES = ["Europe/Lisbon", "Asia/Kathmandu", "Australia/Lord_Howe", "America/St_Johns", "+05:30"]
PIECES = [*"0123456789-/.:,TZ +", "2024", "12", "31", "00", "99", "Mar", "pm", "UTC", "CET", "٣"]
PIECES += ["P", "PT", "H", "M", "S", "D", " days ", "min", "h", "e9", "²", "9" * 20, "inf"]
NOISE = st.lists(st.sampled_from(PIECES) | st.text(max_size=1), max_size=12).map("".join)


def strictly(work, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        return work(*arguments, **options)


@given(TIMES, st.sampled_from(DAY_FIRST), st.sampled_from(CLOCKS))
def test_a_written_time_is_read_back(time, date, clock):
    assert strictly(parse_times, time.strftime(date + clock), day_first=True)[0].item() == time


@given(TIMES, st.integers(-48, 56), st.sampled_from(ZONES), st.sampled_from([0, 1, 1000]))
def test_an_instant_is_put_on_the_local_clock(time, quarters, zone, per_second):
    instant = time.replace(tzinfo=dt.timezone(dt.timedelta(minutes=15 * quarters)))
    written = int(instant.timestamp()) * per_second if per_second else instant.isoformat()
    wanted = pd.Timestamp(instant).tz_convert(zone).tz_localize(None)
    assert strictly(parse_times, written, timezone=zone)[0] == wanted


@given(TIMES, st.sampled_from(DAY_FIRST), st.integers(0, 25), st.integers(0, 3), NOISE)
def test_a_damaged_time_is_in_the_calendar_or_refused(time, date, at, n_cut, added):
    text = time.strftime(f"{date} %H:%M")
    text = text[:at] + added + text[at + n_cut :]
    try:
        found = strictly(parse_times, text, timezone="Europe/Lisbon")[0]
    except InputError:
        return
    assert np.datetime64("1899-12-31") <= found <= np.datetime64("2201-01-02")


@given(st.lists(NOISE | st.floats() | st.integers() | st.none(), min_size=1, max_size=3))
def test_anything_else_is_a_time_or_refused(values):
    try:
        assert len(strictly(parse_times, values)) == len(values)
    except InputError:
        return


@given(st.integers(0, 10**7))
def test_a_written_duration_is_read_back(seconds):
    length, (hours, rest) = pd.Timedelta(seconds=seconds), divmod(seconds, 3600)
    texts = [str(length), str(length.to_pytimedelta()), length.isoformat()]
    texts += ["{}h {}min {}s".format(hours, *divmod(rest, 60))]
    assert strictly(durations, texts, None)[0].tolist() == [seconds] * len(texts)


@given(NOISE, st.sampled_from([None, "s", "min", "h"]))
def test_anything_else_is_a_duration_or_unread(text, unit):
    (seconds,), _ = strictly(durations, [text], unit)
    assert np.isnan(seconds) or 0 <= seconds < np.inf
