"""The picture of a graph says what the report says, and nothing in it hides anything else."""

import io
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from streamdi import CausalGraph
from streamdi.reports import Edge, SameStepLink
from streamdi.service.watches import Watch
from streamdi.views import graph_figure
from streamdi.views.diagram import MAX_ARROWS, Tie, diagram
from streamdi.views.overview import overview

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def tangle(seed, signals, links):
    rng, names = np.random.default_rng(seed), [f"s{'i' * (n % 7)}{n}" for n in range(signals)]
    pairs = [(a, b) for a in names for b in names if a != b]
    ties = []
    for number, chosen in enumerate(rng.permutation(len(pairs))[:links]):
        kind = rng.choice(["firm", "tentative", "same_step"], p=[0.6, 0.25, 0.15])
        label = () if kind == "same_step" else (f"#{number}", "gain 1")
        ties.append(Tie(*pairs[chosen], str(kind), rng.random(), label))
    return names, ties


def inside(points, box, margin):
    return (np.abs(np.array(points) - box.centre) < np.array(box.size) / 2 + margin).all(axis=-1)


def name_at(drawn, point):
    (box,) = [box for box in drawn.boxes if inside(point, box, 0.01)]
    return box.lines[0]


def points_on(route):
    t = np.linspace(0, 1, 20)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ route[at : at + 4] for at in range(0, len(route) - 1, 3)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("signals", "links"), [(2, 2), (4, 12), (9, 25), (50, 30), (50, 80)])
def test_each_arrow_joins_its_own_signals_and_nothing_overlaps(seed, signals, links):
    names, ties = tangle(seed, signals, links)
    drawn = diagram(names, ties)
    found = [
        (
            name_at(drawn, s.route[0]),
            name_at(drawn, (s.head or s.route[-1:])[0]),
            s.kind,
            tuple(s.label.lines) if s.label else (),
        )
        for s in drawn.strokes
    ]
    assert sorted(found) == sorted((t.source, t.target, t.kind, t.label) for t in ties)
    assert all(bool(s.head) == (s.kind != "same_step") for s in drawn.strokes)
    boxes = drawn.boxes + [stroke.label for stroke in drawn.strokes if stroke.label]
    for a, b in combinations(boxes, 2):
        assert not inside(a.centre, b, np.array(a.size) / 2)
    for stroke in drawn.strokes:
        points = points_on(stroke.route)
        assert ((points > -0.01) & (points < np.array(drawn.size) + 0.01)).all()
        assert not any(inside(points, b, -0.5).any() for b in boxes if b is not stroke.label)


def test_causes_come_first_and_strength_moves_nothing():
    def chain(*bits):
        ends = ("c", "a"), ("a", "b"), ("c", "b")
        return diagram("abc", [Tie(*e, "firm", b) for e, b in zip(ends, bits, strict=True)])

    drawn = chain(0.1, 0.5, 1)
    assert [box.lines for box in sorted(drawn.boxes, key=lambda box: box.centre)] == [
        *map(list, "cab")
    ]
    widths = {
        name_at(drawn, s.route[0]) + name_at(drawn, s.head[0]): s.width for s in drawn.strokes
    }
    assert widths["ca"] < widths["ab"] < widths["cb"]
    assert chain(1, 0.5, 0.1).boxes == drawn.boxes


def test_what_is_left_out_is_the_weakest_and_is_said():
    names = [*map(str, range(MAX_ARROWS + 3)), "idle"]
    drawn = diagram(names, [Tie("0", name, "firm", int(name)) for name in names[1:-1]])
    assert {box.lines[0] for box in drawn.boxes} == set(names) - {"1", "2", "idle"}
    assert drawn.notes[1:] == [
        f"Only the strongest {MAX_ARROWS} of {MAX_ARROWS + 2} directed links are drawn.",
        "Without a link: idle.",
    ]


def test_the_figure_shows_names_as_they_are_with_delay_gain_and_doubt():
    names = r"$\frac{$ <b>", "flow\n", "\U00016e40 (mm)", "idle"
    empty = CausalGraph(names).report()
    report = replace(
        empty,
        unweighed=3,
        edges=(
            Edge(names[0], names[1], 0.5, 3, 180.0, 0, gain=-2.46),
            Edge(names[1], names[0], 0.1, 1, None, 0, confidence="tentative"),
        ),
        same_step=(SameStepLink(names[1], names[2], 0.2, 0),),
    )
    figure = graph_figure(report)
    figure.savefig(io.BytesIO())
    (axes,) = figure.axes
    texts = {text.get_text() for text in axes.texts}
    assert {names[0], r"flow\n", "3min\ngain -2.5", "1 sample"} <= texts
    assert any(text.endswith(" (mm)") for text in texts)
    assert report.notes()[0] in " ".join(texts).replace("\n", " ")
    solid = {p.get_gid(): p.get_linestyle() == "-" for p in axes.patches if p.get_gid()}
    assert solid == {"firm": True, "tentative": False, "same_step": False}
    for text in axes.texts:
        assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    assert "No evidence yet" in graph_figure(empty).axes[0].texts[0].get_text()


def test_pairs_meet_at_the_same_signal_and_not_at_the_same_label():
    link = {"delay": 1, "delay_seconds": 1.0, "gain": None, "bits": 0.3}
    base = {"type": "report", "key": None, "status": "live", "confidence": "firm"}
    base |= {"x_to_y": link, "y_to_x": link, "same_step": None, "verdict": "x_causes_y"}
    cases = [
        ("p/a/fan", "p/a/heat", {}),
        ("p/b/fan", "p/b/heat", {"verdict": "y_causes_x"}),
        ("p/a/heat", "p/b/heat", {}),
        ("p/a/fan", "p/silent", {"status": "stale"}),
        ("p/a/fan", "p/other", {"key": "another device"}),
    ]
    cases.insert(0, ("p/a/fan", ":p/a/fan", {}))
    watches = [Watch(x=x, y=y) for x, y, _ in cases]
    records = [base | {"name": w.name} | case[2] for w, case in zip(watches, cases, strict=True)]
    drawn = overview(records[0], records, watches)
    order = [box["lines"][0] for box in sorted(drawn["boxes"], key=lambda box: box["centre"])]
    assert (order, len(drawn["strokes"])) == (["a/fan", "a/heat", "b/heat", "b/fan"], 3)
    assert "1 of the 5 pairs" in drawn["notes"][-1]
    assert overview(records[-1], records, watches) is None
