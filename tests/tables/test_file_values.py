"""Sentinels, status text, units and states."""

import math

import cli
import numpy as np
import pytest
from exports import every, export, read, saved

from streamdi import Monitor

N = 300
TIMES = every(N, hours=1)
_rng = np.random.default_rng(2)
TEMPERATURE = np.round(_rng.uniform(-10, 30, N), 1).tolist()
WIND = _rng.integers(0, 360, N).tolist()
FLOW = _rng.integers(0, 50_000, N).tolist()
SWITCH = _rng.integers(0, 2, N).tolist()
STATES = _rng.integers(0, 3, N)
HOLES = range(40, N, 7)


def column(folder, cells, separator=",", **options):
    return read(folder, export("time", "%F %T", TIMES, separator, (cells, WIND)), **options)


def with_holes(values, *fillers):
    return [fillers[n % len(fillers)] if n in HOLES else v for n, v in enumerate(values)]


@pytest.mark.parametrize(
    ("values", "fillers"),
    [
        *((TEMPERATURE, [s]) for s in ("-999", "-999.00", "-9.99e2", "-99.9", "9999.9", "-999.25")),
        *((TEMPERATURE, [s]) for s in ("-32768", "6553.5", "-127", "9.96921e36", "-1000", "1e6")),
        (TEMPERATURE, ["-9999", "-999", "9999"]),
        (WIND, ["999"]),
        (WIND, ["-200"]),
        (FLOW, ["-99"]),
        (SWITCH, ["-999"]),
    ],
)
def test_sentinels_are_missing_and_reported(tmp_path, values, fillers):
    found = column(tmp_path, with_holes(values, *fillers))
    np.testing.assert_equal(found.x, with_holes(values, math.nan))
    assert all(
        f"In x, {float(filler):.10g} stands far outside" in found.notes for filler in fillers
    )


@pytest.mark.parametrize(
    "values",
    [
        with_holes([w * 2.7 for w in WIND], 999),  # a sensor at the end of its range
        with_holes([1_000 + t / 100 for t in TEMPERATURE], 0),  # a pump that is off
        with_holes([t / 10 for t in TEMPERATURE], 200),  # a heater that is on
        with_holes(TEMPERATURE, -200),
        with_holes(WIND, -1),
        [999 * s for s in SWITCH],
        [(0, 50, 99)[s] for s in STATES],
        [(0, 1, 5_000)[s] for s in STATES],
        [*TEMPERATURE[1:], 1e6],  # one spike
    ],
)
def test_real_extremes_stay(tmp_path, values):
    found = column(tmp_path, values)
    assert (found.x, found.notes) == (values, "")


def test_a_vast_sentinel_need_not_repeat(tmp_path):
    assert math.isnan(column(tmp_path, [*TEMPERATURE[1:], "9.96921e36"]).x[-1])


def test_a_stray_reading_does_not_hide_a_sentinel(tmp_path):
    found = column(tmp_path, [-5_000, *with_holes(TEMPERATURE, -999)[1:]])
    assert np.isnan(found.x).sum() == len(HOLES)


def test_the_flags_add_and_keep_sentinels(tmp_path):
    cells = [str(cell).replace(".", ",") for cell in with_holes(TEMPERATURE, "-10,55", "Off", 77)]
    found = column(tmp_path, cells, ";", missing=["-10,55", "off", "77.0"])
    np.testing.assert_equal(found.x, with_holes(TEMPERATURE, math.nan))
    values = with_holes(TEMPERATURE, -999)
    assert column(tmp_path, values, keep_sentinels=True).x == values


def test_a_sentinel_late_in_a_long_file(tmp_path):
    values = np.round(np.random.default_rng(3).normal(size=(2, 40_000)), 3)
    values[0, -5] = -9999
    found = read(tmp_path, "x,y\n" + "".join(f"{x},{y}\n" for x, y in values.T.tolist()))
    assert np.flatnonzero(np.isnan(found.x)).tolist() == [40_000 - 5]


@pytest.mark.parametrize("values", [TEMPERATURE, SWITCH])
@pytest.mark.parametrize("rows", [80, 250])
def test_status_text_at_the_start_is_left_out(tmp_path, values, rows):
    cells = ["Warming up"] * rows + values[rows:]
    found = column(tmp_path, cells)
    assert found.x == [math.inf] * rows + values[rows:]
    assert f"left out {rows} times, such as 'Warming up'" in found.notes
    untimed = read(tmp_path, "x,y\n" + "".join(f"{cell},{cell}\n" for cell in cells[rows - 30 :]))
    assert [x for x in untimed.x if x != math.inf] == values[rows:]


def test_a_long_start_with_no_values_does_not_set_the_step(tmp_path):
    cells = [["Bad"] * 150 + values[150:] for values in (TEMPERATURE, WIND)]
    path = saved(tmp_path, export("time", "%F %T", TIMES, values=cells))
    found = cli.result("analyze", path, "--x", "x", "--y", "y")
    assert (found["samples"], found["step_seconds"], found["skipped"]["bad"]) == (150, 3_600, 300)


def test_a_fault_does_not_turn_a_switch_into_labels(tmp_path):
    assert column(tmp_path, with_holes(SWITCH, "I/O Timeout")).x == with_holes(SWITCH, math.inf)


def test_a_slip_does_not_turn_a_switch_into_labels(tmp_path):
    assert column(tmp_path, [*SWITCH[2:], "l", 1]).x == [*SWITCH[2:], math.inf, 1]


@pytest.mark.parametrize(
    "units",
    [
        {" W": 1, " kW": 1e3, " MW": 1e6},
        {" kW": 1e3, " mW": 1e-3},
        {"": 1, "K": 1e3, "M": 1e6, "B": 1e9},
        {"M": 1e6, "B": 1e9},
        {"K": 1e3},
        {" K": 1},
        {" kW": 1},
        {"": 1, " K": 1e3, " Mil": 1e6},
        {" B": 1, " KiB": 1024, " MB": 1e6},
        {" m": 1, " mm": 1e-3, " km": 1e3},
        {" µs": 1e-6, " ms": 1e-3, " s": 1, " min": 60},
    ],
    ids=lambda units: "".join(units),
)
def test_prefixes_are_scaled(tmp_path, units):
    pairs = list(zip(TEMPERATURE, list(units) * N, strict=False))
    cells, truth = [f"{v}{unit}" for v, unit in pairs], [v * units[unit] for v, unit in pairs]
    mark = ".,"[len(units) % 2]
    assert column(tmp_path, [c.replace(".", mark) for c in cells], ";").x == pytest.approx(truth)


def test_each_signal_of_a_long_table_has_its_own_unit(tmp_path):
    rows = (f"{t},x,{w} {'k' * (w % 2)}W\n{t},y,{w} °C\n" for t, w in zip(TIMES, WIND, strict=True))
    found = read(tmp_path, "time,name,value\n" + "".join(rows))
    assert (found.x, found.y) == (pytest.approx([w * 1000 ** (w % 2) for w in WIND]), WIND)


def test_another_unit_is_left_out_and_a_bound_is_its_limit(tmp_path):
    found = column(tmp_path, with_holes([f"{t} °C" for t in TEMPERATURE], "68 °F", "<-10"))
    assert found.x == with_holes(TEMPERATURE, math.inf, -10)
    assert "such as '68 °F'" in found.notes
    assert "a bound was read as its limit" in found.notes


def test_a_monitor_keeps_none_beside_other_labels():
    monitor = Monitor()
    monitor.update_many(["low", *(("none", "low", "high")[s] for s in STATES[1:])], WIND)
    monitor.flush()
    assert (monitor.report().samples, monitor.report().skipped.missing) == (N, 0)


def test_none_among_numbers_is_missing(tmp_path):
    found = column(tmp_path, with_holes(SWITCH, "None"))
    np.testing.assert_equal(found.x, with_holes(SWITCH, math.nan))


@pytest.mark.parametrize(
    "words",
    ["on off standby", "yes no maybe", "none low high", "1 2 3+", "0 1 auto", "ok warn error"],
)
def test_every_state_is_kept(tmp_path, words):
    def answer(states):
        cells = [states[state] for state in STATES], np.roll(STATES, 3).tolist()
        path = saved(tmp_path, export("time", "%F %T", TIMES, values=cells))
        return cli.result("analyze", path, "--x", "x", "--y", "y")

    found = answer(words.split())
    assert (found["samples"], found["x_to_y"]["delay"], found["skipped"]["bad"]) == (N, 3, 0)
    assert found["x_to_y"] == answer("abc")["x_to_y"]
