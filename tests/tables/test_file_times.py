"""Every spelling of a time gives the times that were written, or a refusal that names the flag."""

import math
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import cli
import numpy as np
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

from streamdi.tables import time_parser

SECONDS = every(start=START + timedelta(hours=23, minutes=59), seconds=1)
MINUTES, HOURS, DAYS = every(minutes=30), every(hours=1), every(days=1)
YEAR_OF_DAYS = every(days=4)
WEEKS = every(start=datetime(2020, 11, 2, tzinfo=UTC), days=7)
MONTHS, QUARTERS, YEARS = month_starts(), month_starts(months=3), month_starts(months=12, year=1920)
MONTH_NAMES = {
    "German": "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "ene feb mar abr may jun jul ago sep oct nov dic",
    "Portuguese": "jan fev mar abr mai jun jul ago set out nov dez",
    "Dutch": "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "Turkish": "Oca Şub Mar Nis May Haz Tem Ağu Eyl Eki Kas Ara",
    "Polish": "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    "Croatian": "sij velj ožu tra svi lip srp kol ruj lis stu pro",
    "Russian": "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
}


def serial(time):
    return time.timestamp() / 86_400 + 25_569


def hour_ending(time):
    before = time - timedelta(hours=1)
    return f"{before:%Y%m%d},{before.hour + 1}"


def epoch_changing_unit(time):
    return int(time.timestamp()) * 1_000 ** (time.day % 4)


def quarter(time):
    return (time.month + 2) // 3


SPELLINGS = {
    "parts": ("Year,Month,Day,Hour", "%Y,%-m,%-d,%-H", HOURS),
    "parts to the second": ("yr,mo,dy,hr,min,sec", "%Y,%m,%d,%H,%M,%S", SECONDS),
    "parts, day first": ("Tag,Monat,Jahr", "%d,%m,%Y", DAYS),
    "parts of a buoy": ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M", MINUTES),
    "parts in Japanese": ("年,月,日,時", "%Y,%m,%d,%H", HOURS),
    "parts with unknown names": ("Év,Hó,Nap,Óra,Perc", "%Y,%m,%d,%H,%M", MINUTES),
    "unknown names, day first": ("pv,kk,vuosi", "%d,%m,%Y", DAYS),
    "date and a nameless hour": ("obs,godz", "%F,%-H", HOURS),
    "half-hour periods": (
        "Date,Settlement Period",
        lambda t: f"{t:%F},{2 * t.hour + t.minute // 30 + 1}",
        MINUTES,
    ),
    "YYYYMM with no name": ("", "%Y%m", MONTHS),
    "month by name": ("year,month", "%Y,%B", MONTHS),
    "day of year": ("YEAR,DOY", "%Y,%-j", DAYS),
    "day of year and HHMM": ("Year,Day,HrMn", lambda t: f"{t:%Y,%j},{int(f'{t:%H%M}')}", MINUTES),
    "year and quarter": ("Year,Quarter", lambda t: f"{t.year},Q{quarter(t)}", QUARTERS),
    "month beside kilowatts": ("year,month,KW", lambda t: f"{t:%Y,%m},{20 + t.year % 7}", MONTHS),
    "year, month and week": ("year,month,week", "%G,%m,%-V", WEEKS),
    "year and week": ("year,week", "%G,%-V", WEEKS),
    "date and hour": ("date,hr", "%F,%-H", HOURS),
    "midnight and hour": ("date,hour", "%F 00:00:00,%-H", HOURS),
    "hour ending": ("YYYYMMDD,HH", hour_ending, HOURS),
    "date and HHMMSS": ("<DATE>,<TIME>", "%Y%m%d,%H%M%S", MINUTES),
    "HHMMSS as a number": ("Date,Time", lambda t: f"{t:%F},{int(f'{t:%H%M%S}')}", SECONDS),
    "date far from its clock": ("Date,site,Time", "%F,a,%H:%M", HOURS),
    "date once a day": ("Date,Time", lambda t: f"{t:%F}"[: 10 * (t.hour == 0)] + f",{t:%R}", HOURS),
    "date and part of a day": ("Date,Time", lambda t: f"{t:%F},{serial(t) % 1:.8f}", MINUTES),
    "date and interval": ("Date,Time", lambda t: f"{t:%F,%H}:00-{t.hour + 1:02}:00", HOURS),
    "AM and PM apart": ("Date,Time,Half", "%F,%I:%M,%p", MINUTES),
    "years": ("Year", "%Y", YEARS),
    "decimal years": ("time", lambda t: f"{t.year + (t.month - 1) / 12:.3f}", MONTHS),
    "year dot month": ("Date", lambda t: t.year + t.month / 100, MONTHS),
    "YYYYMM": ("period", "%Y%m", MONTHS),
    "YYYYWW": ("week", "%G%V", WEEKS),
    "YYMMDD": ("date", "%y%m%d", DAYS),
    "YYYYDDD": ("date", "%Y%j", DAYS),
    "DDMMYYYY": ("date", "%d%m%Y", DAYS),
    "YYYYMMDD": ("obs", "%Y%m%d", DAYS),
    "YYYYMMDDHH": ("obs", "%Y%m%d%H", HOURS),
    "YYYYMMDDHHMM": ("TIMESTAMP_START", "%Y%m%d%H%M", MINUTES),
    "compact with a gap": ("time", "%Y%m%d %H%M%S", SECONDS),
    "compact with a colon": ("time", "%Y%m%d:%H%M", MINUTES),
    "compact milliseconds": ("time", lambda t: f"{t:%Y%m%d%H%M%S%f}"[:-3], every(milliseconds=250)),
    "2024Q1": ("obs", lambda t: f"{t.year}Q{quarter(t)}", QUARTERS),
    "Q1 2024": ("obs", lambda t: f"Q{quarter(t)} {t.year}", QUARTERS),
    "2024M01": ("obs", "%YM%m", MONTHS),
    "01/2024": ("obs", "%m/%Y", MONTHS),
    "Jan-24": ("obs", "%b-%y", MONTHS),
    "2024 JAN": ("obs", lambda t: f"{t:%Y %b}".upper(), MONTHS),
    "2024-W03": ("obs", "%G-W%V", WEEKS),
    "2024-03 as a week": ("year_week", "%G-%V", WEEKS),
    "year first, two digits": ("date", "%y/%m/%d", DAYS),
    "two digits, long ago": ("date", "%d-%b-%y", every(start=START.replace(1960), days=200)),
    "dotted clock": ("when", "%d.%m.%Y %H.%M.%S", SECONDS),
    "dotted clock after ISO": ("when", "%F %H.%M", MINUTES),
    "dotted clock apart": ("Date,Time", "%d/%m/%Y,%H.%M", MINUTES),
    "French clock": ("when", "%d/%m/%Y %Hh%M", MINUTES),
    "web server": ("when", "%d/%b/%Y:%T +0000", MINUTES),
    "Chinese": ("时间", "%Y年%-m月%-d日 %-H时%M分", MINUTES),
    "Korean": (
        "일시",
        lambda t: f"{t:%Y. %-m. %-d.} {'오후' if t.hour > 11 else '오전'} {t:%-I:%M}",
        MINUTES,
    ),
    "serial": ("time", serial, HOURS),
    "serial, rounded": ("date", lambda t: f"{serial(t):.4f}", MINUTES),
    "serial with no name": ("", serial, MINUTES),
    "serial and hour": ("Date,Hour", lambda t: f"{int(serial(t))},{t.hour}", HOURS),
    "serial weekdays": ("time", lambda t: int(serial(t)), [t for t in DAYS if t.weekday() < 5]),
    "ticks": (
        "time",
        lambda t: (t - datetime(1, 1, 1, tzinfo=UTC)) // timedelta(seconds=1) * 10**7,
        HOURS,
    ),
    "epoch changing unit": ("open", epoch_changing_unit, HOURS),
    **{
        language: (
            "obs",
            lambda t, n=names: f"{t.day} {n.split()[t.month - 1]} {t.year}",
            YEAR_OF_DAYS,
        )
        for language, names in MONTH_NAMES.items()
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(tmp_path, name):
    """Newest first, so that a time which is ignored shows in the values too."""
    head, spell, times = SPELLINGS[name]
    text = export(head, spell, times)
    assert_clean(read(tmp_path, text if name == "date once a day" else newest_first(text)), times)


@pytest.mark.parametrize(
    ("head", "spell", "times"),
    [
        ("time", "%T", SECONDS),
        ("time", "%H%M%S", SECONDS),
        ("time", "%H.%M.%S", SECONDS),
        ("time", "%M:%S.0", SECONDS),
        ("time", lambda t: 200_101 + (t - START).seconds, every(seconds=1)),
        ("JD", lambda t: t.timestamp() / 86_400 + 2_440_587.5, DAYS),
        ("time", "%b %d %T", HOURS),
        ("month,day,hour", "%m,%d,%H", HOURS),
        ("Day", lambda t: (t - START).days, DAYS),
        ("Time (min)", lambda t: (t - START).total_seconds() / 60, HOURS),
        ("time", lambda t: 45_304 + (t - START).total_seconds(), every(seconds=0.1)),
        ("time (s)", lambda t: 45_304 + (t - START).total_seconds(), every(seconds=0.125)),
    ],
)
def test_times_with_no_date_or_no_year_keep_their_steps(tmp_path, head, spell, times):
    for text in export(head, spell, times), newest_first(export(head, spell, times)):
        found = read(tmp_path, text)
        assert (found.x, found.summary.dated) == (linked(ROWS)[0], False)
        assert np.diff(found.times) == pytest.approx(np.diff(seconds(times)), abs=1e-5)


def test_a_measurement_beside_a_daily_date_is_no_clock(tmp_path):
    assert_clean(read(tmp_path, export("date,hours", lambda t: f"{t:%F},{t.day % 9}", DAYS)), DAYS)


def test_numbers_that_are_no_time(tmp_path):
    sizes = np.random.default_rng(1).integers(1e9, 2e9, ROWS).tolist()  # as large as epoch times
    assert_clean(read(tmp_path, export("bytes", str, sizes)), None)
    uneven = [f"{day:%F},{level}" for day in DAYS[:30] for level in (1, 2, 20)]
    with pytest.raises(ValueError, match="told apart by 'depth'"):
        read(tmp_path, export("date,depth", str, uneven))


def test_a_few_dates_do_not_show_a_calendar_step(tmp_path):
    times = every(4, START.replace(day=5), days=31)
    assert_clean(read(tmp_path, export("date", "%F", times)), times)


@pytest.mark.parametrize(
    ("head", "spell", "times", "message"),
    [
        ("when", "%Y~%m~%d", DAYS, "'2023~12~29' and the rest cannot be read"),
        ("Datum", lambda t: f"Tag {chr(65 + t.day % 26)}", DAYS, "--time none"),
        ("Date,Time", "%Y~%m~%d,%R", HOURS, "'Date' looks like a time"),
        ("Date,Time", "%F,%H~%M", HOURS, "'Time' looks like a time"),
        ("hour", "%-H", HOURS, "'hour' looks like a time"),
        ("n", lambda t: 500 - (t - START).days, DAYS, "only falls"),
        ("date", "%y/%m/%d", every(start=START.replace(day=2), hours=4), "year-first"),
        ("date,time", lambda t: f"{t:%F},{t.hour * 77}", HOURS, "neither hours, HHMM nor HHMMSS"),
        ("t", lambda t: f"{t:%F}" if t.month != 3 else f"{t:%d}~3", DAYS, "such as '01~3'"),
    ],
)
def test_a_time_that_is_not_understood_stops_the_run(tmp_path, head, spell, times, message):
    text = export(head, spell, times)
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, time="none"), None)


@pytest.mark.parametrize(
    ("head", "spell", "options"),
    [
        ("when", "%Y~%m~%d~%H", {"time_format": "%Y~%m~%d~%H"}),
        ("a,b,c,e", "%Y,%m,%d,%H", {"time": "a,b,c,e"}),
        ("a,b", "%F,%-H", {"time": "a,b"}),
        ("a,b", "%d~%m~%Y,%Hu", {"time": "1,2", "time_format": "%d~%m~%Y %Hu"}),
        ("Date,Time", "%d/%m/%Y,%H:%M", {"time_format": "%d/%m/%Y %H:%M"}),
        ("Date,Hour", "%d~%m~%Y,%H", {"time_format": "%d~%m~%Y"}),
    ],
)
def test_the_flags_settle_it(tmp_path, head, spell, options):
    assert_clean(read(tmp_path, export(head, spell, HOURS), **options), HOURS)


def at(zone, pattern="%F %T"):
    zone = ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(hours=zone))
    return lambda time: f"{time.astimezone(zone):{pattern}}"


AUTUMN = every(start=datetime(2023, 10, 28, 12, tzinfo=UTC), minutes=30)
ZONES = {
    "GMT-0500": ("time", at(-5, "%d.%m.%Y %T GMT-0500")),
    "UTC+5:30": ("time", at(5.5, "%F %T UTC+5:30")),
    "JavaScript": ("time", at(9, "%a %b %d %Y %T GMT+0900 (Japan Standard Time)")),
    "date(1)": ("time", at("Europe/Oslo", "%a %b %d %T %Z %Y")),
    "changing offset": ("time", at("Europe/Oslo", "%FT%T%z")),
    "name": ("time", at("Australia/Adelaide", "%F %T %Z")),
    "place": ("time", at("Europe/Oslo", "%F %T Europe/Oslo")),
    "after the clock": ("date,time", at(-7, "%F,%R PDT")),
    "header offset": ('"Date Time, GMT-05:00"', at(-5)),
    "header name": ("time_jst", at(9)),
    "header place": ("Time (Europe/Oslo)", at("Europe/Oslo")),
    "header of the clock": ("Date,Time (EST)", at(-5, "%F,%R")),
    "column of names": ("datetime,tz_cd", at("Europe/Oslo", "%F %R,%Z")),
    "column of hours": ("datetime,utc_offset", at(-3.5, "%F %R,-3.5")),
    "column of seconds": ("datetime,timezone", at(2, "%F %R,7200")),
}


@pytest.mark.parametrize("name", ZONES)
def test_zones(tmp_path, name):
    found = read(tmp_path, export(*ZONES[name], AUTUMN))
    assert_clean(found, AUTUMN)
    assert found.summary.zone


@pytest.mark.parametrize("start", [AUTUMN[0], datetime(2023, 3, 25, 12, tzinfo=UTC)])
@pytest.mark.parametrize("minutes", [10, 60])
def test_a_told_zone_has_daylight_saving(tmp_path, start, minutes):
    times = every(120, start, minutes=minutes)
    text = export("time", at("Europe/Oslo"), times)
    long = "time,name,value\n" + "".join(
        f"{t},x,{x}\n{t},y,{y}\n" for t, x, y in (row.split(",") for row in text.splitlines()[1:])
    )
    for content in text, newest_first(text), long:
        assert_clean(read(tmp_path, content, timezone="Europe/Oslo"), times)


@pytest.mark.parametrize(
    ("head", "pattern"),
    [
        ("time", "%F %T IST"),
        ("time", "%F %T XYZT"),
        ("time (IST)", "%F %T"),
        ("time,tz", "%F %T,CST"),
    ],
)
def test_an_ambiguous_zone_is_asked_about_where_it_matters(tmp_path, head, pattern):
    text = export(head, at(5.5, pattern), HOURS)
    alone = read(tmp_path, text)
    assert (set(np.diff(alone.times)), "changes no lead" in alone.notes) == ({3_600}, True)
    own, other = saved(tmp_path, text, "a"), saved(tmp_path, export("t", "%FT%TZ", HOURS), "b")
    assert "ambiguous or unknown: name" in cli.refusal("analyze", own, other, "--x=x", "--y=y")
    assert "clocks" in cli.result("analyze", own, own, "--x=x", "--y=y")["doubts"]
    assert_clean(read(tmp_path, text, timezone="Asia/Kolkata"), HOURS)


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("19:00 GMT-0500", 24),
        ("19:00 UTC+2", 17),
        ("15:00 AKST", 24),
        ("12:00 CST", 18),
        ("7:00", 7),
    ],
)
def test_a_message_is_read_as_a_cell_is(text, hour):
    assert time_parser(None)(f"29 Dec 2023 {text}") == START.timestamp() + 3_600 * hour
    assert math.isnan(time_parser(None)(f"32 Dec 2023 {text}"))


def two_files(folder, first, second, times, *options):
    paths = [saved(folder, export("time", s, times), n) for s, n in ((first, "a"), (second, "b"))]
    return cli.result("analyze", *paths, "--x", "x", "--y", "y", *options)


def test_a_file_with_no_zone_beside_one_with_a_zone(tmp_path):
    times = every(400, hours=1)
    found = two_files(tmp_path, "%FT%TZ", at(-5), times)
    assert (found["verdict"], found["confidence"]) == ("y_causes_x", "tentative")
    assert "--timezone" in found["notes"][0]
    for zones in ["UTC-5"], ["Asia/Tokyo", "America/Lima"]:
        told = two_files(tmp_path, "%FT%TZ", at(-5), times, *(f"--timezone={z}" for z in zones))
        assert (told["verdict"], told["x_to_y"]["delay"]) == ("x_causes_y", 3)
        assert (told["confidence"], told["clock_notes"]) == ("firm", [])
    slow = two_files(tmp_path, "%FT%TZ", "%F", every(400, days=1))
    assert (slow["verdict"], slow["confidence"], slow["clock_notes"]) == ("x_causes_y", "firm", [])


@pytest.mark.parametrize("months", [1, 3])
def test_the_start_and_the_end_of_a_period_are_one_sample(tmp_path, months):
    def last_moment(time):
        after = (time + timedelta(days=31 * months)).replace(day=1)
        return f"{after - timedelta(seconds=1):%FT%T}-05:00"

    times = month_starts(300, months, 1940)
    found = two_files(tmp_path, last_moment, "%F", times, "--every", f"{months}mo")
    assert (found["verdict"], found["x_to_y"]["delay"], found["samples"]) == ("x_causes_y", 3, 300)
    assert f"{3 * months}mo (3 samples)" in found["sentence"]
    assert found["clock_notes"] == []


def test_a_zone_on_only_one_signal_of_a_long_table_is_a_doubt(tmp_path):
    readings = zip(every(400, hours=1), *linked(400), strict=True)
    rows = "".join(f"{t:%FT%TZ},x,{x}\n{t:%F %T},y,{y}\n" for t, x, y in readings)
    found = cli.result("analyze", saved(tmp_path, f"time,name,value\n{rows}"), "--x=x", "--y=y")
    assert (found["verdict"], found["confidence"]) == ("x_causes_y", "tentative")
    assert found["notes"][0].startswith("Only some of the times")


def test_numbered_rows_are_not_paired_out_of_step(tmp_path):
    paths = [saved(tmp_path, export("n", str, range(n, n + 50)), f"{n}.csv") for n in (1, 7)]
    assert "starts at 7, but that of" in cli.refusal("analyze", *paths, "--x", "x", "--y", "y")


def test_weeks_stamped_on_different_days_are_a_doubt(tmp_path):
    found = two_files(tmp_path, "%G-W%V", lambda t: f"{t + timedelta(days=6):%F}", WEEKS)
    assert "a lead that short may be no lead" in found["clock_notes"][0]


def test_every_report_says_what_was_read(tmp_path):
    path = saved(tmp_path, newest_first(export("Zeit", at(1, "%d.%m.%Y %R CET"), HOURS)))
    line = (
        f"Read: {path}, 90 rows, newest first. Time from 'Zeit', in CET (UTC+01:00): "
        "2023-12-29 00:00 to 2024-01-01 17:00 UTC, every 1h."
    )
    pair = "analyze", path, "--x", "x", "--y", "y"
    for command in pair, ("graph", path), ("graph", path, "--dot"):
        assert line in cli.run(*command).out
    facts = {"time_columns": ["Zeit"], "zone": "CET (UTC+01:00)", "step_seconds": 3_600}
    facts |= {"first": HOURS[0].timestamp(), "last": HOURS[-1].timestamp()}
    for command in pair, ("graph", path):
        assert cli.result(*command)["read"][0].items() >= facts.items()
    assert "90 rows as they stand, with no time column" in cli.run(*pair, "--time", "none").out
