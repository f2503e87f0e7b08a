"""One table, in layouts drawn at random, gives the same rows or a stop that names a flag."""

from datetime import timedelta
from random import Random

import numpy as np
import pytest
from exports import START, every, linked, read, seconds

ROWS = 120
X, Y = linked(ROWS)
AHEAD = timedelta(hours=9)


def stamps(random, step):
    """The time's names, their units, how to write one, what to say above, and if it is dated."""
    local, zone = (lambda t, p: f"{t + AHEAD:{p}}".split("|")), "Time zone: Asia/Tokyo"
    date = random.choice(["%F", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%Y%m%d"])

    def since(time, unit):
        return [round((time - START).total_seconds() / unit) + 7]

    choices = [
        (["time"], [""], lambda t: [t.isoformat()], None, True),
        (["time"], [""], lambda t: local(t, f"{date} %T"), zone, True),
        (["time"], ["JST"], lambda t: local(t, f"{date} %T"), None, True),
        (["Date", "Time (UTC+9)"], ["", ""], lambda t: local(t, f"{date}|%T"), None, True),
        (["local", "time_utc"], ["", ""], lambda t: [*local(t, "%F %T"), f"{t:%F %T}"], None, True),
        (
            ["sec", "nsec"],
            ["", ""],
            lambda t: [int(t.timestamp()), t.microsecond * 1000],
            None,
            True,
        ),
        (["timestamp"], [""], lambda t: [int(t.timestamp() * 1000)], None, True),
        (["time"], ["ms"], lambda t: since(t, 1e-3), None, False),
        (["t"], [""], lambda t: since(t, 1e-6), "Time unit: us", False),
        (["uptime_ms"], [""], lambda t: since(t, 1e-3), None, False),
    ]
    if step == 900:
        names = ["date", "hour", "interval"]
        quarter = lambda t: [*local(t, f"{date}|%-H"), t.minute // 15 + 1]  # noqa: E731
        choices += [(names, [""] * 3, quarter, zone, True)]
        names = ["Year", "Month", "Day", "Hour", "Minute"]
        choices += [(names, [""] * 5, lambda t: local(t, "%Y|%m|%d|%H|%M"), zone, True)]
    return random.choice(choices)


def layout(random, times, step):
    names, units, spell, remark, is_dated = stamps(random, step)
    rows = [(spell(t), x, y) for t, x, y in zip(times, X, Y, strict=True)]
    rows = rows[:: random.choice([1, 1, -1])]
    shape = random.choice(["wide", "wide", "appended", "long", "own times", "across"])
    has_units = any(units) or random.random() < 0.3

    def part(rows, order, extra=()):
        def line(time, x, y, more):
            cells = {"t": time, "x": [x], "y": [y]}
            return [cell for key in order for cell in cells[key]] + [more] * len(extra)

        head = [line(names, "x", "y", "volts"), *[line(units, "V", "A", "V")] * has_units]
        return head + [line(*row, 3.3) for row in rows]

    orders = ["txy", "tyx", "xyt", "ytx"]
    if shape == "long":
        table = [[*names, "tag", "value"], *[[*units, "name", "V"]] * has_units]
        table += [[*t, name, v] for t, *both in rows for name, v in zip("xy", both, strict=True)]
    elif shape == "across" and names == ["time"] and not has_units:
        table = list(zip(*part(rows, random.choice(["txy", "tyx"])), strict=True))
    elif shape == "own times":
        late = [(t, x, y) for t, x, y in rows[5:]] + [([""] * len(names), "", "")] * 5
        table = [a + b for a, b in zip(part(rows, "tx"), part(late, "ty"), strict=True)]
    else:
        cut = random.randrange(10, ROWS - 10) if shape == "appended" else ROWS
        table = part(rows[:cut], random.choice(orders))
        table += part(rows[cut:], random.choice(orders), [1] * random.randrange(2)) * (cut < ROWS)
    above = random.choice([[], [["Export"], []], [["Site", "Lat", "Lon"], ["A", 10.5, 20.25]]])
    above += [[random.choice(["", "# "]) + remark]] if remark else []
    separator, quote = random.choice(",;\t|"), random.choice(["", "", '"'])
    mark = random.choice(".,") if separator != "," else "."

    def text(cell):
        return str(cell).replace(".", mark) if type(cell) is float else f"{quote}{cell}{quote}"

    lines = [separator.join(map(text, row)) for row in table]
    lines = [separator.join(map(str, row)) for row in above] + lines
    late = [] if shape != "own times" else [row[2] for row in rows[:5]]
    return random.choice(["\n", "\r\n"]).join(lines), is_dated, rows, len(late)


def outcome(folder, seed):
    random = Random(seed)
    step = random.choice([0.25, 60, 900])
    times = every(ROWS, seconds=step)
    text, is_dated, rows, lost = layout(random, times, step)
    try:
        found = read(folder, text)
    except ValueError as error:
        if " --" not in str(error):
            raise
        return str(error)
    is_reversed = [row[1] for row in rows] != X
    assert found.x == X, text[:400]
    assert found.y == (Y[: ROWS - lost] if is_reversed else Y[lost:]), text[:400]
    if step >= 1 or not is_dated:  # most spellings of a clock end at the second
        origin = 0 if is_dated else found.times[0] - START.timestamp()
        np.testing.assert_allclose(
            np.array(found.times) - origin, seconds(times), 0, 1e-4, err_msg=text[:400]
        )
    return None


@pytest.mark.parametrize("first", [0, 100])
def test_any_layout_gives_the_same_rows_or_a_stop(tmp_path, first):
    stops = [outcome(tmp_path, seed) for seed in range(first, first + 100)]
    assert sum(map(bool, stops)) < 10, set(stops)
