"""Whatever in a file bears on its time or its columns is used, or is the reason for a stop."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import cli
import numpy as np
import pandas as pd
import pytest
from exports import (
    ROWS,
    START,
    assert_clean,
    every,
    export,
    linked,
    month_starts,
    newest_first,
    read,
    saved,
    seconds,
)

from streamdi import analyze, analyze_graph

HOURS, MINUTES = every(hours=1), every(minutes=1)
X, Y = linked(ROWS)
HEAD, *LINES = export("time", "%F %T", HOURS).splitlines(keepends=True)
BODY = "".join(LINES)


def lines(head, rows):
    return head + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def lead(report):
    return report.verdict, report.x_to_y.delay, report.samples


def closes(zones, hours=(0, 0), lag=1, freq="B"):
    days = pd.date_range("2021-01-04", periods=300, freq=freq)
    x, noise = np.random.default_rng(1).normal(size=(2, 300))
    return [
        pd.Series(values, (days + pd.Timedelta(hours=hour)).tz_localize(zone), name=name)
        for values, zone, hour, name in zip(
            (x, np.roll(x, lag) + noise / 2), zones, hours, "xy", strict=True
        )
    ]


PLACES = [
    ("America/New_York", "Asia/Hong_Kong"),
    ("Australia/Sydney", "America/Los_Angeles"),
    ("Europe/London", "Asia/Kolkata"),
    ("Pacific/Auckland", None),
]


@pytest.mark.parametrize("zones", PLACES)
@pytest.mark.parametrize("freq", ["B", "D", "W-MON", "MS"])
def test_values_at_local_midnight_are_matched_by_date(zones, freq):
    x, y = closes(zones, freq=freq)
    report = analyze(x, y)
    assert (*lead(report), report.confidence) == ("x_causes_y", 1, 300, "firm")
    in_utc = [s.tz_convert("UTC") if s.index.tz else s for s in (x, y)]
    assert analyze(*in_utc).x_to_y.bits == report.x_to_y.bits


def test_dates_in_one_table_and_closing_times():
    x, y = (series.tz_convert("UTC") for series in closes(PLACES[0]))
    wide = pd.concat([x, y], axis=1, sort=True)
    long = wide.melt(ignore_index=False).dropna()
    for table in wide, long:
        report = analyze(table, x="x", y="y")
        assert (*lead(report), report.doubts) == ("x_causes_y", 1, 300, ("clocks",))
    at_four = closes(PLACES[0], (16, 16))
    for pair in at_four, [series.tz_convert("UTC") for series in at_four]:
        assert lead(analyze(*pair)) == ("x_causes_y", 1, 300)
    assert analyze(*closes(PLACES[1], lag=0)).verdict == "none"


def test_a_days_figure_beside_finer_readings_is_a_doubt():
    x, y = closes((None, None), freq="D")
    report = analyze(x, y.resample("6h").ffill())
    assert "a lead that short may be no lead" in report.clock_notes[0]


QUARTER_HOURS, FIVES = every(200, minutes=15), every(600, minutes=5)
WEEKS = every(120, datetime(2018, 1, 1, tzinfo=UTC), days=7)
TENTHS, QUARTERS = every(milliseconds=100), month_starts(months=3)


def of_day(time, minutes):
    return (60 * time.hour + time.minute) // minutes


def hour_range(time, pattern):
    return pattern.format(time.hour, (time.hour + 1) % 24)


SPELLINGS = {
    "M01": ("Year,Period", "%Y,M%m", month_starts()),
    "period 1 to 12": ("Year,Period", "%Y,%-m", month_starts()),
    "Q01": ("year,period", lambda t: f"{t.year},Q0{t.month // 3 + 1}", month_starts(months=3)),
    "period 1 to 4": ("Jahr,Nr", lambda t: f"{t.year},{t.month // 3 + 1}", month_starts(months=3)),
    "S1": ("Year,Period", lambda t: f"{t.year},S{t.month // 6 + 1}", month_starts(months=6)),
    "19954": ("quarter", lambda t: f"{t.year}{t.month // 3 + 1}", QUARTERS),
    "1995.4": ("date", lambda t: f"{t.year}.{t.month // 3 + 1}", QUARTERS),
    "1995:4": ("obs", lambda t: f"{t.year}:{t.month // 3 + 1}", QUARTERS),
    "1995-04, a quarter": ("Quarter", lambda t: f"{t.year}-0{t.month // 3 + 1}", QUARTERS),
    "1995-04, a month": ("date", "%Y-%m", [t for t in month_starts() if t.month < 5]),
    "IV": ("Year,Qtr", lambda t: f"{t.year},{['I', 'II', 'III', 'IV'][t.month // 3]}", QUARTERS),
    "Quarter 4": ("Year,Period", lambda t: f"{t.year},Quarter {t.month // 3 + 1}", QUARTERS),
    "nanosec first": ("nanosec,sec", lambda t: f"{t:%f}000,{t.timestamp() // 1:.0f}", TENTHS),
    "period 1 to 52": ("Year,Period", "%G,%-V", WEEKS),
    "month before year": ("kk,v", "%-m,%Y", month_starts()),
    "hour ending and interval": (
        "Delivery Date,Delivery Hour,Delivery Interval",
        lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}",
        QUARTER_HOURS,
    ),
    "hour and twelfths": ("date,hour,slot", lambda t: f"{t:%F,%H},{t.minute // 5}", FIVES),
    "hour and quarter": (
        "Date,Hour,Quarter",
        lambda t: f"{t:%F,%H},{t.minute // 15 + 1}",
        QUARTER_HOURS,
    ),
    "hour beside 96": (
        "Date,Hour,Block",
        lambda t: f"{t:%F,%H},{of_day(t, 15) + 1}",
        QUARTER_HOURS,
    ),
    "0000-0100": ("Date,Time", lambda t: f"{t:%F}," + hour_range(t, "{:02}00-{:02}00"), HOURS),
    "288 a day": ("date,interval", lambda t: f"{t:%F},{of_day(t, 5) + 1}", FIVES),
    "96 from 0": ("date,period", lambda t: f"{t:%F},{of_day(t, 15)}", QUARTER_HOURS),
    "00 - 01": ("Date,Hours", lambda t: f"{t:%F}," + hour_range(t, "{:02} - {:02}"), HOURS),
    "0-1": ("Date,Hour", lambda t: f"{t:%F}," + hour_range(t, "{}-{}"), HOURS),
    "a dash": ("Datum,Zeit", lambda t: f"{t:%F}," + hour_range(t, "{}\u2013{} Uhr"), HOURS),
    "to": ("Date,Time", lambda t: f"{t:%F}," + hour_range(t, "{}:00 to {}:00"), HOURS),
    "hours in the date": ("when", lambda t: f"{t:%F} " + hour_range(t, "{:02} - {:02}"), HOURS),
    "ISO interval": ("MTU", lambda t: f"{t:%FT%RZ}/{t + timedelta(hours=1):%FT%RZ}", HOURS),
    "nanosec": ("sec,nanosec", lambda t: f"{t.timestamp() // 1:.0f},{t:%f}000", TENTHS),
    "stamp.nsecs": (
        "header.stamp.secs,header.stamp.nsecs",
        lambda t: f"{t.timestamp() // 1:.0f},{t.microsecond * 1_000}",
        every(500, milliseconds=1),
    ),
    "usec": ("tv_sec,tv_usec", lambda t: f"{t.timestamp() // 1:.0f},{t.microsecond}", TENTHS),
    "micros after a date": ("time,micros", lambda t: f"{t:%F %T},{t.microsecond}", TENTHS),
    "ms after a clock": ("date,time,ms", lambda t: f"{t:%F,%T},{t.microsecond // 1000}", TENTHS),
    "UTC second": (
        "Local,Time (UTC)",
        lambda t: f"{t + timedelta(hours=8):%F %R},{t:%F %R}",
        HOURS,
    ),
    "epoch second": (
        "time,unix",
        lambda t: f"{t - timedelta(hours=5):%F %R},{t.timestamp()}",
        HOURS,
    ),
    "date, clock and epoch": (
        "Date,Time,epoch",
        lambda t: f"{t - timedelta(hours=5):%F,%R},{t.timestamp()}",
        HOURS,
    ),
    "a day and its times": ("day,stamp", lambda t: f"{t:%F},{t.timestamp()}", HOURS),
    "a fix that comes late": (
        "gps,at",
        lambda t: f"{t:%FT%TZ}" * (t.day != 29) + f",{t:%F %T}",
        HOURS,
    ),
    "a fix that is lost": (
        "gps_time,time",
        lambda t: f"{min(t, FIVES[500]):%FT%TZ},{t:%F %T}",
        FIVES,
    ),
    "ambiguous beside ISO": (
        "local,iso",
        "%d/%m/%Y %R,%F %R",
        every(start=START.replace(day=1), hours=1),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(tmp_path, name):
    head, spell, times = SPELLINGS[name]
    for text in export(head, spell, times), newest_first(export(head, spell, times)):
        assert_clean(read(tmp_path, text), times)


def hour_24(pattern):
    return lambda t: f"{t - timedelta(hours=1):{pattern}}".format((t.hour - 1) % 24 + 1)


def count(per_second, start=0):
    return lambda time: start + round((time - START).total_seconds() * per_second)


def with_units(units, times, per_second):
    return export("Time", count(per_second), times).replace("\n", f"\n{units},V,V\n", 1)


@pytest.mark.parametrize(
    ("text", "step"),
    [
        (export("Date/Time", hour_24(" %m/%d  {:02}:00:00"), HOURS), 3_600),
        (export("Zeit", hour_24("%d.%m. {:02}:00"), HOURS), 3_600),
        (export("Date,Time", hour_24("%d/%m,{}:00"), HOURS), 3_600),
        (export("Date", "%m-%d", every(start=START.replace(month=3), days=1)), 86_400),
        (export("TimeUS", count(1e6, 112_574_310), every(milliseconds=4)), 0.004),
        (export("micros", count(1e6, 1_512_574_310), every(milliseconds=4)), 0.004),
        (export("uptime (milliseconds)", count(1e3, 700), TENTHS), 0.1),
        (export("time_s,time_ms", lambda t: f"{count(1)(t)},{count(1e3)(t)}", every(seconds=2)), 2),
        (export("hours_ago", count(-1 / 3_600, 100), HOURS), 3_600),
        (export("time remaining (s)", count(-1, 9_000), MINUTES), 60),
        (with_units("(ms)", TENTHS, 1e3), 0.1),
        (with_units("[µs]", TENTHS, 1e6), 0.1),
        (with_units("minutes", HOURS, 1 / 60), 3_600),
        (with_units("days since 2000-01-01", every(days=2), 1 / 86_400), 172_800),
        (with_units("#ms", TENTHS, 1e3), 0.1),
        (with_units("ms", TENTHS, 1e3).replace("Time", "X_"), 0.1),
        (export("time", count(1), MINUTES).replace("\n", "\nMin,-3,-4\nMax,3,4\n", 1), 60),
        ("Time unit: ms\n" + export("t", count(1e3), TENTHS), 0.1),
        ("# time in microseconds\n" + export("t", count(1e6), TENTHS), 0.1),
        ("Horizontal Units,ns\n" + export("time", count(1e9), TENTHS), 0.1),
        (export("pace,elapsed", lambda t: f"4:{t.minute * 7 % 60:02},{count(1)(t)}", MINUTES), 60),
        ("Units: time=ms, x=V\n" + export("time", count(1e3), TENTHS), 0.1),
        ("# Column 1: time (us)\n" + export("time", count(1e6), TENTHS), 0.1),
        ("Sample time: 100 ms\nTime: h:mm\n" + export("time", count(1), MINUTES), 60),
        (export("T-minus (s)", count(-1, 9_000), MINUTES), 60),
    ],
    ids=range(25),
)
def test_a_time_with_no_date_has_the_right_step(tmp_path, text, step):
    found = read(tmp_path, text)
    assert (found.x, found.y) == (X, Y)
    assert np.diff(found.times) == pytest.approx(step)


def test_hour_24_under_a_pattern(tmp_path):
    text = export("when", hour_24("%d~%m~%Y {:02}:00"), HOURS)
    assert_clean(read(tmp_path, text, time_format="%d~%m~%Y %H:%M"), HOURS)


@pytest.mark.parametrize("start", [2_574_310, 112_574_310, 1_512_574_310, 123_456_789_012_345])
def test_a_count_since_boot_needs_its_unit(tmp_path, start):
    text = export("timestamp", count(1e6, start), every(milliseconds=4))
    with pytest.raises(ValueError, match=r"gives no unit: .* --time-format"):
        read(tmp_path, text)
    assert np.diff(read(tmp_path, text, time_format="us").times) == pytest.approx(0.004, 1e-4)


@pytest.mark.parametrize(
    "name",
    ["age_calBP", "Age (ka)", "yr_b2k", "kyr BP", "years ago", "Age [Ma]", "Year BC", "yrs_b1950"],
)
def test_an_age_puts_the_oldest_row_first(tmp_path, name):
    text = export(name, count(-1, 500_000), HOURS)
    for content in text, newest_first(text):
        assert_clean(read(tmp_path, content), None)


def test_an_age_that_only_a_line_above_tells(tmp_path):
    text = newest_first(export("Time", count(-1, 500_000), HOURS))
    assert_clean(read(tmp_path, "# Time is in years before present\n" + text), None)


@pytest.mark.parametrize("name", ["gas_age", "kyr", "BP", "depth_m"])
def test_a_bare_age_is_asked_about_and_ages_must_match(tmp_path, name):
    text = newest_first(export(name, count(-1, 500_000), HOURS))
    with pytest.raises(ValueError, match="--time 1 --time-format age"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, time="1", time_format="age"), None)
    paths = [saved(tmp_path, export("yr BP", count(-1, n), HOURS), str(n)) for n in (10**6, 10**7)]
    assert "its ages are not those" in cli.refusal("analyze", *paths, "--x=x", "--y=y")


def two_clocks(head, order="{s},{x},{t},{y}", pattern="%F %T", late=8, rows=300):
    """y's columns start `late` steps after x's, and so end before them."""
    times, (x, y) = every(rows, minutes=1), linked(rows)
    stamps = [pattern(t) if callable(pattern) else f"{t:{pattern}}" for t in times]
    blank = "," * str(stamps[0]).count(",")
    later = [*zip(stamps[late:], y[late:], strict=True), *[(blank, "")] * late]
    cells = zip(stamps, x, later, strict=True)
    return lines(head, ([order.format(s=s, x=x, t=t, y=y)] for s, x, (t, y) in cells))


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        (two_clocks("x Time,x Value,y Time,y Value"), "x Value", "y Value"),
        (two_clocks("Time,x,Time,y"), "x", "y"),
        (two_clocks("Time,x,Time.1,y"), "x", "y"),
        (two_clocks("Time,Value,Time,Value"), "2", "4"),
        (two_clocks("Valve,,Flow,\nTime,Value,Time,Value"), "Valve Value", "Flow Value"),
        (two_clocks("t1,x,t2,y", pattern=count(1)), "x", "y"),
        (two_clocks("x,x_ts,y,y_ts", "{x},{s},{y},{t}", datetime.timestamp), "x", "y"),
        (two_clocks("x,time,y,time", "{x},{s},{y},{t}"), "x", "y"),
        (two_clocks("time_y,time_x,x,y", "{t},{s},{x},{y}"), "x", "y"),
        (two_clocks("Date,Time,x,,Date,Time,y", "{s},{x},,{t},{y}", "%F,%T"), "x", "y"),
        (two_clocks("Year,DOY,Time,x,Year,DOY,Time,y", pattern="%Y,%j,%R"), "x", "y"),
        (two_clocks("Zeit,x,Zeit,y", pattern="%T"), "x", "y"),
        (two_clocks("").lstrip(), "2", "4"),
        (two_clocks("x.t,x.v,y.t,y.v", pattern=datetime.timestamp), "x.v", "y.v"),
    ],
    ids=range(14),
)
def test_each_signal_goes_by_its_own_time(tmp_path, text, x, y):
    report = analyze(path := saved(tmp_path, text), x=x, y=y)
    assert (*lead(report), report.unreadable_rows) == ("x_causes_y", 3, 292, 0)
    assert [(e.source, e.target, e.delay) for e in analyze_graph(path).edges] == [
        (report.x, report.y, 3)
    ]


@pytest.mark.parametrize(
    "text", [two_clocks("Date,x,Timestamp,y"), two_clocks("A1,x,A2,y", pattern=count(1))], ids="ab"
)
def test_times_that_differ_and_may_be_anybodys_are_asked_about(tmp_path, text):
    path = saved(tmp_path, text)
    assert "--time '1;3'" in cli.refusal("analyze", path, "--x=x", "--y=y")
    assert lead(analyze(path, x="x", y="y", time="1;3")) == ("x_causes_y", 3, 292)


@pytest.mark.parametrize("head", ["open_time,x,close_time,y\n", "time,x,received,y\n", ""])
def test_the_end_of_a_rows_interval_is_no_second_clock(tmp_path, head):
    rows = [
        (t * 1_000, x, t * 1_000 + 59_999, y)
        for t, x, y in zip(map(int, seconds(MINUTES)), X, Y, strict=True)
    ]
    assert_clean(read(tmp_path, head + lines("", rows)[1:], wanted=("2", "4")), MINUTES)


def test_times_that_run_opposite_ways_stop_the_run(tmp_path):
    text = export("saved,time", lambda t: f"{START - (t - START):%F %T},{t:%F %T}", HOURS)
    with pytest.raises(ValueError, match="run opposite ways"):
        read(tmp_path, text)


def in_tokyo(time):
    return f"{time.astimezone(ZoneInfo('Asia/Tokyo')):%F %T}"


TOKYO = export("time", in_tokyo, HOURS)


@pytest.mark.parametrize(
    "above",
    [
        "latitude,longitude,utc_offset_seconds,timezone\n35.7,139.7,32400,Asia/Tokyo\n\n",
        "latitude,longitude,utc_offset_seconds\n35.7,139.7,32400\n\n",
        "Source,Time Zone,Elevation\nSOLAR,9,10\n",
        "Station,TimeZone\nA1,Asia/Tokyo\n",
        "# Time zone: Asia/Tokyo\n",
        "# tz = JST\n",
        "Logger,7\nTimezone,GMT+09:00\nInterval,60\n",
        "UTC offset: +0900\n",
        "All times are in JST\n",
        "Exported 2024-03-01 10:00 UTC\nTimestamps are local (UTC+9)\n",
        "Zeitzone;UTC+9\n",
        "# GMT+9\n",
        "UTC offset (hours): 9\n",
        "tz_offset_min,540\n",
        "Station 12 (Asia/Tokyo)\n",
        "Offset: +09:00\n",
        "Maker (Europe/Oslo)\nAll times are JST\n",
        "Hours from UTC: 9\n",
    ],
)
def test_a_zone_above_the_table(tmp_path, above):
    assert_clean(read(tmp_path, above + TOKYO), HOURS)


def test_a_zone_beside_a_json_table_or_under_the_header(tmp_path):
    columns = {"time": list(map(in_tokyo, HOURS)), "x": X, "y": Y}
    for meta in {"utc_offset_seconds": 32_400}, {"Meta": {"6. Time Zone": "Asia/Tokyo"}}:
        assert_clean(read(tmp_path, json.dumps(meta | {"hourly": columns})), HOURS)
    assert_clean(read(tmp_path, TOKYO.replace("\n", "\nJST,mm,m\n", 1)), HOURS)


@pytest.mark.parametrize(
    "above", ["Export time: 2024-03-01 10:00 JST\n", "Die Zeit ist lokal\n", "Times are not JST\n"]
)
def test_a_zone_that_is_not_the_rows_own(tmp_path, above):
    found = read(tmp_path, above + HEAD + BODY)
    assert (found.times, found.summary.zone) == (seconds(HOURS), None)


def test_a_zone_or_a_unit_that_comes_later_stops_the_run(tmp_path):
    counts = with_units("s", MINUTES, 1)
    for text, flag in (
        (TOKYO + "\nAll times are JST\n", "--timezone"),
        (f"Time zone: UTC\n{HEAD}{BODY}# Time zone: Asia/Tokyo\n{TOKYO}", "--timezone"),
        (counts + with_units("ms", MINUTES, 1e3), "--time-format"),
    ):
        with pytest.raises(ValueError, match=f"which its head does not: .* {flag}"):
            read(tmp_path, text)
    assert_clean(read(tmp_path, TOKYO + "All times are JST\n", timezone="Asia/Tokyo"), HOURS)
    assert_clean(read(tmp_path, f"tz: JST\n{TOKYO}" * 2), HOURS)
    assert read(tmp_path, counts * 2 + "min,-3,-4\n").x == X


def test_cst_beside_cdt_is_american(tmp_path):
    times = every(start=datetime(2024, 3, 9, tzinfo=UTC), hours=1)
    text = export(
        "time,tz_cd", lambda t: f"{t.astimezone(ZoneInfo('America/Chicago')):%F %R,%Z}", times
    )
    assert_clean(read(tmp_path, text), times)


def test_counts_from_starts_that_the_files_give(tmp_path):
    times, (x, y) = every(300, seconds=1), linked(300)
    first = "Start time: 2024-03-01 09:00:00\n" + lines("time,x", zip(range(300), x, strict=True))
    second = "Start time: 2024-03-01 09:00:08\n" + lines("time,y", enumerate(y[8:]))
    paths = saved(tmp_path, first, "a"), saved(tmp_path, second, "b")
    assert lead(analyze(*paths, x="x", y="y")) == ("x_causes_y", 3, len(times) - 8)


def section(head, order, rows):
    cells = ({"t": f"{t:%F %T}", "x": x, "y": y} for t, x, y in zip(HOURS, X, Y, strict=True))
    return head + "\n" + "".join(order.format(**row) + "\n" for row in list(cells)[rows])


@pytest.mark.parametrize("at", [3, 20, 80])
@pytest.mark.parametrize(
    ("head", "order"),
    [
        ("time,x,y", "{t},{x},{y}"),
        ("time,y,x", "{t},{y},{x}"),
        ("Y,X,Timestamp", "{y},{x},{t}"),
        ("time,volts,x,y", "{t},3.3,{x},{y}"),
        ("\n# time,y,x", "{t},{y},{x}"),
        ("\ufefftime,y,x", "{t},{y},{x}"),
        ('"time","y","x"', "{t},{y},{x}"),
    ],
)
def test_a_later_header_is_followed(tmp_path, at, head, order):
    text = HEAD + "".join(LINES[:at]) + section(head, order, slice(at, None))
    assert_clean(read(tmp_path, text), HOURS)


def test_a_later_header_far_down_and_with_no_time(tmp_path):
    x, y = linked(30_000)
    rows = list(zip(x, y, strict=True))
    found = read(
        tmp_path, lines("x,y", rows[:20_000]) + lines("y,x", (r[::-1] for r in rows[20_000:]))
    )
    assert (found.x, found.y) == (x, y)
    assert "The header at line 20,002 differs" in found.notes


DAILY = lines("date,x_sum,y_max", ((f"{t:%F}", 9, 9) for t in every(30, days=1)))


@pytest.mark.parametrize(
    "other",
    [DAILY, DAILY.replace("x_sum", "x"), DAILY.replace(",9\n", "\n").replace(",y_max", "")],
    ids=range(3),
)
def test_another_table_in_the_file_is_left_out(tmp_path, other):
    for text in HEAD + BODY + "\n" + other, other + "\n" + HEAD + BODY:
        found = read(tmp_path, text)
        assert_clean(found, HOURS)
        assert "lacks" in found.notes or "Only the table from line 33" in found.notes


def test_what_cannot_be_matched_stops_the_run(tmp_path):
    numbers = lines("x,y", zip(X, Y, strict=True))
    apart = [lines(f"time,{n}", zip(HOURS, v, strict=True)) for n, v in (("x", X), ("y", Y))]
    for text, said in (
        (numbers + numbers.replace("x,y", "p,q"), "'p', 'q' looks like another header"),
        ("".join(apart), "'y' is in another table, at line 92"),
        (export("Year,Dekad", lambda n: f"{1990 + n // 36},{n % 36 + 1}", range(200)), "'Dekad'"),
        (export("Year,Period", lambda n: f"{1990 + n // 5},Q0{n % 5 + 1}", range(200)), "'Period'"),
        (export("timestamp", count(1e3, 523_411), every(milliseconds=20)), "gives no unit"),
    ):
        with pytest.raises(ValueError, match=f"{said}.* --"):
            read(tmp_path, text)
    with pytest.raises(ValueError, match=r"looks like another header.* --header none"):
        read(tmp_path, BODY + section("time,y,x", "{t},{y},{x}", slice(None)), wanted=("2", "3"))
    assert read(tmp_path, numbers.replace("\n", "\nBad,Timeout\n", 30)).x.count(np.inf) == 30


def test_a_later_header_of_two_rows_in_another_order(tmp_path):
    body = [line.replace("\n", ",1,2\n") for line in LINES]

    def appended(*swapped):
        head = "Ticker,{}\nPrice,{}\n".format
        text = [head("A,A,B,B", "Low,Top,Low,Top"), *body[:50], head(*swapped), *body[50:]]
        return read(tmp_path, "".join(text), wanted=("A Low", "A Top"))

    assert appended("B,B,A,A", "Low,Top,Low,Top").x == X[:50] + [1] * 40
    with pytest.raises(ValueError, match="looks like another header"):
        appended("A,A,B,B", "Top,Low,Top,Low")


def test_a_remark_among_the_rows_is_no_header(tmp_path):
    remarks = "x,restarted\n# x and y were set to zero\nTime sync lost,retrying\n"
    assert_clean(read(tmp_path, HEAD + "".join(LINES[:40]) + remarks + "".join(LINES[40:])), HOURS)


def test_the_header_can_be_named(tmp_path):
    text = "time,y,x\n" * 2 + "# when,x,y\nUTC,a,b\n" + BODY
    assert_clean(read(tmp_path, text, header=3), HOURS)
    assert_clean(read(tmp_path, text, wanted=("x a", "b"), header="3-4"), HOURS)
    assert read(tmp_path, "up,left\ndown,right\n", wanted=("1", "2"), header="none").x == [
        "up",
        "down",
    ]
    with pytest.raises(ValueError, match="--header takes a line's number"):
        read(tmp_path, text, header="top")


@pytest.mark.parametrize(
    ("head", "x", "y"),
    [
        ("Price,Close,Close\nTicker,AAA,BBB\nDate,,", "AAA", "BBB"),
        ("Price,Close,Close\nTicker,AAA,BBB\nDate,,", "Close AAA", "BBB.Close"),
        ("Ticker,AAA,BBB\nPrice,Close,Close\nDate,,", "2", "3"),
        (",Close,\nDate,AAA,BBB", "Close/AAA", "Close_BBB"),
        ("time,v,v", "2", "3"),
        ("time,Speed (GPS)(km/h),Speed (OBD)(km/h)", "speed (gps)", "Speed (OBD)"),
        ("time,gyro[0] (rad/s),gyro[1] (rad/s)", "gyro[0]", "gyro[1]"),
        ("time,400,450", "400", "450"),
        (",0,1", "0", "1"),
        ("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,-1.2e-03,4e-06", "CH1", "CH2"),
        ("Site,Lat,Time Zone\nA,30.0,0\nwhen,x,y", "x", "y"),
        ("Name,x,y\nSerial,123,456\nTime,V,V", "x", "y"),
    ],
)
def test_columns_under_any_header(tmp_path, head, x, y):
    assert_clean(read(tmp_path, f"{head}\n{BODY}", wanted=(x, y)), HOURS)
    report = analyze(tmp_path / "table", x=x, y=y)
    assert report.x != report.y


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("time,gyro[0],y", "gyro[2]"),
        ("time,gyro[0],y", "gyro"),
        ("time,gyro,y", "gyro[2]"),
        ("time,flow (l/s),y", "flow (m3/h)"),
        ("time,Speed (GPS)(km/h),y", "Speed (OBD)"),
        ("Site,Lat,Lon\nA,30.0,90.0\ntime,x,y", "Lat"),
    ],
)
def test_a_name_matches_that_column_or_none(tmp_path, head, name):
    with pytest.raises(ValueError, match="there is no column"):
        read(tmp_path, f"{head}\n{BODY}", wanted=(name, "y"))


@pytest.mark.parametrize(
    "head", ["VarName,TimeString,VarValue,Validity", "Tag,Zeit,Messwert,Status", "what,when,pv,ok"]
)
def test_a_long_table_under_any_names(tmp_path, head):
    rows = [
        (n, f"{t:%F %T}", v, 1)
        for t, *both in zip(HOURS, X, Y, strict=True)
        for n, v in zip("xy", both, strict=True)
    ]
    assert_clean(read(tmp_path, lines(head, rows)), HOURS)


YEARS = month_starts(months=12, year=1920)


@pytest.mark.parametrize(
    ("labels", "pattern", "times"),
    [
        ("Indicator", "%Y-%m", month_starts()),
        ("Indicator", "%Y%m", month_starts()),
        ("", "%b-%y", month_starts()),
        ("Date", "%F %R", HOURS),
        ("Country,Code,Series", "%Y", YEARS),
        ("Country,Code,Series", "%Y [YR%Y]", YEARS),
        ("Country,Code,Series", "X%Y", YEARS),
        ("Country,Lat,Series", "%-m/%-d/%y", every(days=1)),
    ],
)
def test_time_across_the_columns(tmp_path, labels, pattern, times):
    before = ["Aruba", 12.5][: labels.count(",")]
    rows = [[*before, name, *values] for name, values in (("z", X[::-1]), ("x", X), ("y", Y))]
    text = lines(",".join([labels, *(f"{t:{pattern}}" for t in times)]), rows)
    assert_clean(read(tmp_path, text), times)
    assert_clean(read(tmp_path, f"A title\n\n{text}", time="across"), times)
    assert analyze_graph(tmp_path / "table").signals == ("z", "x", "y")


def test_months_or_hours_across_beside_their_year_or_date(tmp_path):
    months, hours = month_starts(96), every(96, hours=1)
    x, y = linked(96)
    for head, times, size, start, part in (
        ("Year", months, 12, "%Y", "%b"),
        ("Date", hours, 24, "%F", "%H:%M"),
        ("Date", hours, 24, "%F", "H%-H"),
    ):
        rows = [
            [name, f"{times[n]:{start}}", *values[n : n + size]]
            for n in range(0, 96, size)
            for name, values in (("x", x), ("y", y))
        ]
        names = ["Series", head, *(f"{t:{part}}" for t in times[:size])]
        assert_clean(read(tmp_path, lines(",".join(names), rows)), times)


def test_a_frame_with_time_across():
    frame = pd.DataFrame(
        dict(zip("xy", linked(300), strict=True)), pd.date_range("2024", periods=300)
    )
    assert analyze(frame.T, x="x", y="y").x_to_y == analyze(frame, x="x", y="y").x_to_y


@pytest.mark.parametrize(
    "spell",
    [
        lambda n: f"{n // 60}:{n % 60:02}",
        lambda n: f"0:{n // 60:02}:{n % 60:02}.0",
        lambda n: f"{n // 60}:{n % 60:02} /km",
        lambda n: f"{n // 60}'{n % 60:02}''",
        lambda n: f"{n // 60}m {n % 60}s",
        lambda n: f"PT{n // 60}M{n % 60}S",
        hex,
        "0X{:04X}".format,
        "{:03X}".format,
        "{:x}h".format,
        bin,
        "&H{:X}".format,
        "${:X}".format,
        lambda n: f"{n // 60} min {n % 60} sec",
        lambda n: str(pd.Timedelta(seconds=n)),
    ],
    ids=range(15),
)
def test_numbers_in_other_spellings(tmp_path, spell):
    numbers = np.random.default_rng(1).integers(240, 290, ROWS).tolist()
    found = read(tmp_path, export("time", "%F %T", HOURS, values=(list(map(spell, numbers)), Y)))
    assert found.x == numbers
    assert "was read as" in found.notes


def trials(head, spell, size=40, count=8, is_switch=False):
    x, y = linked(size * count)
    if is_switch:
        x = [int(value > 0) for value in x]
        y = np.roll(x, 3).tolist()
    return lines(head, ((spell(*divmod(n, size)), x[n], y[n]) for n in range(size * count)))


def booted(trial, row):
    return f"{datetime(2000, 1, 1) + timedelta(seconds=row):%F %T}"


def interleaved(text):
    head, *rows = text.splitlines(keepends=True)
    return head + "".join(sorted(rows, key=lambda row: float(row.split(",")[1])))


STRETCHES = {
    "uptime": (trials("millis,x,y", lambda k, n: 100 * n + 7 * (k % 3)), {}),
    "first seen late": (trials("time,x,y", lambda k, n: n + 5_000 * (k == 0)), {}),
    "around an onset": (trials("time,x,y", lambda k, n: n - 5 - 2 * k), {}),
    "a stopwatch": (trials("time,x,y", lambda k, n: f"00:00:{n:02}"), {}),
    "a default date": (trials("time,x,y", booted), {}),
    "newest first": (newest_first(trials("time,x,y", lambda k, n: n)), {}),
    "numbered": (trials("Trial,time,x,y", "{},{}".format), {}),
    "interleaved": (interleaved(trials("run,time,x,y", "{},{}".format)), {}),
    "told": (trials("mouse,time,x,y", "m{},{}".format), {"where": "mouse=*"}),
    "told, and numbered": (
        trials("mouse,trial,time,x,y", lambda k, n: f"m{k // 4},{k % 4},{n}"),
        {"where": "mouse=*"},
    ),
    "interleaved, no time": (interleaved(trials("run,k,x,y", "{},{}".format)), {"time": "none"}),
    "time runs on": (
        trials("trial,time,x,y", lambda k, n: f"{k},{40 * k + n}"),
        {"where": "trial=*"},
    ),
    "no time": (trials("trial,x,y", lambda k, n: k), {}),
    "switches on a grid": (trials("time,x,y", lambda k, n: n, is_switch=True), {"every": 1}),
}


@pytest.mark.parametrize("name", STRETCHES)
def test_every_stretch_counts(tmp_path, name):
    text, options = STRETCHES[name]
    report = analyze(saved(tmp_path, text), x="x", y="y", **options)
    assert lead(report) == ("x_causes_y", 3, 320)
    assert "8 stretches of one experiment" in " ".join(report.notes())


@pytest.mark.parametrize("timed", [True, False])
def test_no_lag_reaches_across_a_join(timed):
    x, noise = np.random.default_rng(1).normal(size=(2, 1_200))
    trial, row = np.divmod(np.arange(1_200), 6)
    table = {"trial": trial, "x": x, "y": np.where(row < 2, 3 * np.roll(x, 3), noise)}
    assert analyze(table["x"], table["y"], max_delay=20).verdict == "x_causes_y"
    table |= {"time": row} if timed else {}
    report = analyze(table, x="x", y="y", max_delay=20, where={"trial": "*"})
    assert (report.verdict, report.samples) == ("none", 1_200)


def test_stretches_in_a_long_table_and_in_two_files(tmp_path):
    frame = pd.read_csv(saved(tmp_path, STRETCHES["uptime"][0]))
    assert lead(analyze(frame.melt("millis"), x="x", y="y")) == ("x_causes_y", 3, 320)
    first, second = frame[["millis", "x"]], frame[["millis", "y"]]
    assert lead(analyze(first, second, x="x", y="y")) == ("x_causes_y", 3, 320)
    with pytest.raises(ValueError, match="in 7 and 8 stretches"):
        analyze(first, second[40:], x="x", y="y")


@pytest.mark.parametrize("name", ["run", "lap"])
def test_a_motors_run_and_a_runners_lap_are_no_trials(tmp_path, name):
    def label(row):
        return row // 9 % 2 if name == "run" else row // 30

    rows = [(f"{t:%F %T}", label(n), X[n], Y[n]) for n, t in enumerate(HOURS)]
    assert_clean(read(tmp_path, lines(f"time,{name},x,y", [*rows, rows[-1]])), HOURS)
    if name == "run":
        assert_clean(read(tmp_path, lines("run,x,y", (row[1:] for row in rows))), None)


def test_copies_and_strays_are_no_stretches(tmp_path):
    head, *rows = export("time", count(1 / 60), HOURS).splitlines(keepends=True)
    late = [*rows[:40], *rows[41:44], rows[40], *rows[44:]]
    for order in rows * 2, rows[:60] + rows[30:], late:
        found = read(tmp_path, head + "".join(order))
        assert (found.x, found.times) == (X, list(range(0, 60 * ROWS, 60)))
    apart = [(f"{t:%F %T}", x, "") for t, x in zip(HOURS, X, strict=True)]
    apart += [(f"{t:%F %H}:30", "", y) for t, y in zip(HOURS, Y, strict=True)]
    assert "stretches" not in read(tmp_path, lines("time,x,y", apart)).notes


@pytest.mark.parametrize("layout", ["wide", "long", "third switch"])
@pytest.mark.parametrize("tick", [1e-3, 1e-9])
def test_rows_that_are_written_on_a_change(layout, tick):
    rng = np.random.default_rng(1)
    edges = np.round(np.cumsum(rng.uniform(0.005, 0.03, 300)) / tick) * tick
    changes = {"x": edges, "y": edges + 0.003, "z": np.sort(rng.choice(edges, 100) + 0.004)}
    names = "xyz" if layout == "third switch" else "xy"
    series = [pd.Series(np.arange(len(u := np.unique(changes[n]))) % 2, u, name=n) for n in names]
    frame = pd.concat(series, axis=1, sort=True).rename_axis("time")
    frame = frame.melt(ignore_index=False).dropna() if layout == "long" else frame.ffill().dropna()
    report = analyze(frame.reset_index(), x="x", y="y")
    assert report.verdict == "x_causes_y"
    assert report.x_to_y.delay_seconds == pytest.approx(0.003, rel=0.025)
