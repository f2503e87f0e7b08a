"""Which rows count, in which order and at which step; and where the table starts."""

from datetime import timedelta

import cli
import numpy as np
import pytest
from exports import ROWS, START, assert_clean, every, export, linked, read, saved, seconds

from streamdi import Monitor
from streamdi.connectors.feed import WatchedFile
from streamdi.tables.cleaning import order, spool

HOURS = every(hours=1)
HEAD, *LINES = export("time", "%F %T", HOURS).splitlines(keepends=True)
X, Y = linked(ROWS)


def analyze(folder, text, *options, run=cli.result):
    return run("analyze", saved(folder, text), "--x", "x", "--y", "y", *options)


def assert_linked(found, samples, step):
    assert (found["verdict"], found["x_to_y"]["delay"]) == ("x_causes_y", 3)
    assert (found["samples"], found["step_seconds"]) == (pytest.approx(samples, abs=2), step)


REARRANGED = {
    "each row twice": [line for line in LINES for _ in "12"],
    "the file twice": [*LINES, HEAD, *LINES],
    "overlapping exports": LINES[:60] + LINES[30:],
    "exports in the wrong order": LINES[45:] + LINES[:45],
    "shuffled": np.random.default_rng(1).permutation(LINES).tolist(),
    "a row for each signal": [
        f"{t:%F %T},{x},\n{t:%F %T},,{y}\n" for t, x, y in zip(HOURS, X, Y, strict=True)
    ],
    "a third sensor's rows": [f"{line}{line[:14]}20:00,,\n{line[:14]}40:00,,\n" for line in LINES],
}


@pytest.mark.parametrize("name", REARRANGED)
def test_rearranged_rows_give_the_clean_ones_and_a_note(tmp_path, name):
    found = read(tmp_path, HEAD + "".join(REARRANGED[name]))
    assert_clean(found, HOURS)
    assert found.notes


def test_repeats_count_once_across_the_spools_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "CHUNK_VALUES", 64)
    monkeypatch.setattr(order, "CHUNK_VALUES", 64)
    assert_clean(read(tmp_path, HEAD + "".join(LINES * 3)), HOURS)


def test_a_table_too_large_to_sort_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(order, "MAX_SORTED", 100)
    head, *lines = export("time", "%F %T", every(400, hours=1)).splitlines(keepends=True)
    found = analyze(tmp_path, head + "".join(lines[200:] + lines[:200]))
    assert any("came out of order" in note for note in found["notes"])


def test_equal_rows_under_a_coarse_clock_are_samples(tmp_path):
    values = np.random.default_rng(1).integers(2, size=(2, 300)).tolist()
    found = read(tmp_path, export("time", "%F %R", every(300, seconds=30), values=values))
    assert [found.x, found.y] == values
    assert "rows that differ" in found.notes


def test_a_blank_row_on_the_step_is_a_missing_sample(tmp_path):
    found = read(tmp_path, HEAD + "".join([*LINES[:40], LINES[40][:19] + ",,\n", *LINES[41:]]))
    assert (found.times, found.notes) == (seconds(HOURS), "")


def test_a_monitor_also_takes_its_step_from_rows_with_values():
    monitor = Monitor()
    for step, (x, y) in enumerate(zip(*linked(400), strict=True)):
        monitor.update(x, y, 300 * step)
        monitor.update(None, None, 300 * step + 100)
    monitor.flush()
    assert_linked(monitor.report().to_dict(), 400, 300)


def series(head, label, apart=0, stacked=False, count=2):
    rows = [
        (t + timedelta(minutes=apart * n), label(n), x + 7 * n, y + 7 * n)
        for t, x, y in zip(HOURS, X, Y, strict=True)
        for n in range(count)
    ]
    rows.sort(key=lambda row: row[1] * stacked)
    return f"time,{head},x,y\n" + "".join(f"{t:%F %T},{n},{x},{y}\n" for t, n, x, y in rows)


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("room", "r0", series("room", "r{}".format)),
        ("room", "r0", series("room", "r{}".format, stacked=True)),
        ("room", "r0", series("room", "r{}".format, apart=5, stacked=True)),
        ("device_id", "r0", series("device_id", "r{}".format, apart=5)),
        ("depth", "0.5", series("depth", "{}.5".format, count=12)),
        ("STN", "0", series("table,STN", "{0},00{0}".format)),
    ],
    ids=range(6),
)
def test_several_series_stop_the_run_and_where_picks_one(tmp_path, name, value, text):
    with pytest.raises(ValueError, match=f"told apart by '{name}' .* --where {name}="):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, where=f"{name}={value}"), HOURS)
    with pytest.raises(ValueError, match=f"no row has 'attic' under '{name}', which holds"):
        read(tmp_path, text, where=f"{name}=attic")


def test_series_that_two_columns_tell_apart(tmp_path):
    text = series("wing,floor", lambda n: f"w{n % 2},f{n // 2}", count=4)
    with pytest.raises(ValueError, match="told apart by 'wing', 'floor'"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, where=["wing=w0", "floor=f0"]), HOURS)


def test_series_may_be_taken_as_one_or_one_from_each_file(tmp_path):
    text = series("host", "h{}".format, apart=5)
    assert len(read(tmp_path, text, where="host=*").x) == 2 * ROWS
    path = saved(tmp_path, text)
    wheres = "--where", "host=h0", "--where", "host=h1"
    found = cli.result("analyze", path, path, "--x", "x", "--y", "y", *wheres)
    assert [file["first"] - START.timestamp() for file in found["read"]] == [0, 300]
    assert "told apart by 'host'" in cli.refusal("graph", path)


def test_a_graph_of_a_long_table_takes_its_signals_from_the_rows_picked(tmp_path):
    rows = (
        f"{t:%F %T},s{n},{name},{x + n}\n"
        for t, x in zip(HOURS, X, strict=True)
        for n in (0, 1)
        for name in "xy"
    )
    path = saved(tmp_path, "time,sensor_id,_field,_value\n" + "".join(rows))
    assert cli.result("graph", path, "--where", "sensor_id=s1")["signals"] == ["x", "y"]


def test_stacked_series_with_nothing_to_tell_them_apart_are_stretches(tmp_path):
    other = linked(ROWS, seed=2)
    found = read(tmp_path, HEAD + "".join(LINES) + export("time", "%F %T", HOURS, values=other))
    assert (found.x, found.times[:ROWS]) == (X + other[0], seconds(HOURS))
    assert "2 stretches" in found.notes


def test_columns_that_only_look_like_series(tmp_path):
    rng = np.random.default_rng(4)
    for rate in 0.05, 3:  # trades a second
        stamps = np.cumsum(rng.exponential(1 / rate, 600)).astype(int) + 1_700_000_000
        rows = (
            f"{t},{n},{rng.choice(['b', 's'])},{rng.integers(200)},m{n // 250},{rng.normal()},1\n"
            for n, t in enumerate(stamps)
        )
        assert len(read(tmp_path, "time,id,side,volume,device,x,y\n" + "".join(rows)).x) == 600


def test_an_identifier_that_changes_now_and_then_is_one_series(tmp_path):
    def device(time):
        return f"{time:%F %T},m{time.hour // 12}"

    times = every(300, hours=1)
    assert_clean(read(tmp_path, export("time,device", device, times)), times)


def test_a_few_corrected_rows_are_no_second_series(tmp_path):
    rows = [line.replace("\n", ",raw\n") for line in LINES]
    rows[10:12] = [rows[10], f"{LINES[10][:19]},7,7,fixed\n", rows[11]]
    assert len(read(tmp_path, "time,x,y,quality\n" + "".join(rows)).x) == ROWS + 1


async def test_a_replay_keeps_a_column_of_device_names(tmp_path):
    names = ["1", "2", "999", "A7"]
    path = saved(tmp_path, series("unit", names.__getitem__, count=4))
    async with WatchedFile(path, ["x", "y", "unit"]) as source:
        assert [m.payload["unit"] async for m in source] == [1, 2, 999, "A7"] * ROWS
    with pytest.raises(ValueError, match="--key field:unit"):
        await WatchedFile(path, ["x", "y"]).__aenter__()


def paced(*stretches):
    """Each stretch is (rows, minutes apart)."""
    minutes = np.cumsum(np.repeat(*reversed(list(zip(*stretches, strict=True))))).tolist()
    return export("time", "%F %T", [START + timedelta(minutes=m) for m in minutes])


@pytest.mark.parametrize(
    "stretches",
    [[(150, 60), (400, 1)], [(400, 1), (150, 2)], [(200, 1), (150, 10), (200, 1)]],
)
def test_a_slower_stretch_is_set_aside(tmp_path, stretches):
    found = analyze(tmp_path, paced(*stretches))
    assert_linked(found, 400, 60)
    assert any("Its pace changes" in note and "were set aside" in note for note in found["notes"])
    slow = max(minutes for _, minutes in stretches)
    assert analyze(tmp_path, paced(*stretches), f"--every={slow}min")["read"][0]["rows"] == 550


@pytest.mark.parametrize("stretches", [[(120, 1), (400, 60)], [(400, 60), (120, 1)]])
def test_a_faster_stretch_is_thinned(tmp_path, stretches):
    found = analyze(tmp_path, paced(*stretches))
    assert_linked(found, 402, 3_600)
    assert any("thinned" in note for note in found["notes"])


def test_a_thinned_stretch_gets_a_round_step(tmp_path):
    assert analyze(tmp_path, paced((40, 1), (100, 60.2)))["step_seconds"] == 3_600


def test_outages_strays_and_quiet_spells_are_no_change_of_pace(tmp_path):
    lull = [(1, int(minutes)) for minutes in np.random.default_rng(1).integers(2, 90, 40)]
    strays = [(50, 10), (2, 5)] * 7 + [(300, 10)]
    for stretches in [(200, 1), (8, 60), (200, 1)], [(200, 1), *lull, (200, 1)], strays:
        assert not any("pace" in note for note in analyze(tmp_path, paced(*stretches))["notes"])


@pytest.mark.parametrize(
    ("times", "bare", "meant"),
    [
        (every(200, hours=1), 24, "24h"),
        (every(200, seconds=1), 24, "24s"),
        (every(200, seconds=10), 24, "24s"),
        ([day for day in every(280, days=1) if day.weekday() < 5], 5, "7d"),
    ],
    ids=range(4),
)
def test_a_bare_period_under_two_steps_counts_samples(tmp_path, times, bare, meant):
    text = export("time", "%F %T", times)
    found, told = (analyze(tmp_path, text, "--period", period) for period in (bare, meant))
    assert (found["samples"], found["x_to_y"]) == (told["samples"], told["x_to_y"])
    assert any("taken as samples" in note for note in found["notes"]) == (meant != "24s")


def test_a_grid_far_finer_than_the_data_is_refused(tmp_path):
    text = HEAD + "".join(LINES)
    assert "give --every 1h" in analyze(tmp_path, text, "--every", "1ms", run=cli.refusal)
    assert "far finer" in cli.refusal("graph", tmp_path / "table", "--every", "10s")
    held = analyze(tmp_path, text, "--every", "1min")
    assert held["step_seconds"] == 60
    assert any("far finer" in note for note in held["notes"])
    assert analyze(tmp_path, text, "--every", "15min")["step_seconds"] == 900
    switches = export("time", "%F %T", HOURS[:20], values=(["on", "off"] * 10,) * 2)
    assert analyze(tmp_path, switches, "--every", "1min")["step_seconds"] == 60
    assert "far finer" in analyze(tmp_path, switches, "--every", "1ms", run=cli.refusal)


BODY = "".join(LINES)
TABS = (HEAD + BODY).replace(",", "\t")
LAYOUTS = {
    "tabs and spaced words": TABS.replace("\n", "\tpump is on\n"),
    "long preamble": "".join(f"Setting {n}: {n}\n" for n in range(700)) + HEAD + BODY,
    "preamble as wide as the table": "".join(f"Gain {n},{n},1\n" for n in range(500)) + HEAD + BODY,
    "padded preamble": "Logger,7,\nDate,2020-01-01,\nTime,09:00,\n" * 20 + HEAD + BODY,
    "header behind a mark": f"SOURCE: A\n\nx = rain\n# {HEAD}\n{BODY}",
    "header, units and a rule": f"# a logger\n#{HEAD}#UTC,mm,m\n#------\n{BODY}",
    "another mark": f"; a logger\n; date time x y\n{BODY}".replace(",", " "),
    "fields behind a mark": f"#Version: 1\n#Fields: date time x y\n{BODY}".replace(",", " "),
    "a comment column left out": "Channels\t2\n"
    + TABS.replace("y\n", "y\tComment\n").replace(
        "\n2023-12-30 05", "\tvalve opened\n2023-12-30 05"
    ),
    "a long footer": HEAD + BODY + "All rights are kept by the office\n" * 25,
    "a zone split off": "time x y\n" + export("t", "%F %T UTC", HOURS, " ").partition("\n")[2],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    assert_clean(read(tmp_path, LAYOUTS[name]), HOURS)


def test_totals_under_a_short_table_are_only_unreadable_rows(tmp_path):
    found = analyze(tmp_path, HEAD + "".join(LINES[:20]) + "Sum,1,2\nMean,1,2\nMax,1,2\n")
    assert (found["samples"], found["unreadable_rows"]) == (20, 3)


def test_tabs_win_where_columns_go_by_number(tmp_path):
    text = LAYOUTS["tabs and spaced words"].partition("\n")[2]
    assert_clean(read(tmp_path, text, wanted=("2", "3")), HOURS)
