"""Each threshold of the verdict, from both sides."""

import math
from typing import get_args

import pytest

from streamdi.inference import (
    DOUBTS,
    Case,
    Doubt,
    Evidence,
    Lead,
    Shared,
    TimeOrder,
    could_reverse,
    decide,
)

NEEDED = math.log2(100)
NOTHING, APART = Lead(NEEDED), Shared(0.0, 0.0)
TURNS_ROUND, STAYS = TimeOrder(0.1, -0.1), TimeOrder(0.1, 0.09)


def outcome(forward, reverse=NOTHING, shared=APART, order=None, samples=500):
    found = decide(Case(forward, reverse, shared, 0.01, samples, time_order=lambda: order))
    return found.verdict[0] + "".join(f" {doubt}" for doubt in found.doubts)


def lead(bits=0.1, p_value=1e-9, delay=1, **more):
    return Lead(NEEDED, -math.log2(p_value), bits, delay, **more)


def together(bits):
    return Shared(30.0, bits)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"forward": lead(p_value=0.011)}, "n"),
        ({"forward": NOTHING, "samples": 499}, "n short"),
        ({"forward": lead(p_value=0.002)}, "x faint"),
        ({"forward": lead(p_value=0.0009)}, "x"),
        ({"forward": lead(0.19), "reverse": lead()}, "m"),
        ({"forward": lead(0.21), "reverse": lead()}, "x both_ways"),
        ({"forward": lead(0.21), "reverse": lead(), "order": TURNS_ROUND}, "x both_ways"),
        ({"forward": lead(surprise_z=2.9)}, "x few_events"),
        ({"forward": lead(surprise_z=3.1)}, "x"),
        ({"forward": lead(), "reverse": lead(0.19, surprise_z=2.9)}, "x both_ways"),
        ({"forward": lead(), "reverse": lead(0.19, surprise_z=3.1)}, "m"),
        ({"forward": lead(bits_alone=0.41)}, "x given"),
        ({"forward": lead(bits_alone=0.39)}, "x"),
        ({"forward": lead(0.31), "reverse": lead()}, "x"),
        ({"forward": lead(0.11), "reverse": lead(p_value=0.005)}, "x both_ways"),
        ({"forward": lead(), "order": TimeOrder(-0.06, 0)}, "x both_ways"),
        ({"forward": lead(), "shared": together(0.39)}, "x"),
        ({"forward": lead(), "shared": together(0.41)}, "x same_step"),
        ({"forward": lead(delay=2), "shared": together(0.41)}, "x"),
        ({"forward": lead(), "shared": together(0.41), "order": TURNS_ROUND}, "x"),
        ({"forward": lead(needs_rhythm=True)}, "x cycle"),
        ({"forward": lead(is_interpolated=True)}, "x interpolated"),
        ({"forward": lead(delay=5, form="curve"), "shared": together(0.9)}, "x"),
        ({"forward": lead(), "reverse": lead(), "shared": together(0.41)}, "m same_step"),
        ({"forward": lead(), "reverse": lead(needs_rhythm=True)}, "m cycle"),
        ({"forward": lead(), "reverse": lead(bits_alone=0.41)}, "m given"),
        ({"forward": lead(), "order": STAYS}, "x reversible"),
        ({"forward": lead(), "order": TimeOrder(0.1, 0.06)}, "x"),
        ({"forward": lead(stands_in=True), "order": STAYS}, "n"),
        ({"forward": lead(stands_in=True), "order": TURNS_ROUND}, "x same_step"),
        ({"forward": lead(delay=2, form="bins"), "shared": together(0.41)}, "n"),
        ({"forward": lead(delay=2, form="bins"), "shared": together(0.39)}, "x"),
        ({"forward": lead(delay=3, form="bins"), "shared": together(0.41)}, "x"),
    ],
)
def test_verdicts_and_doubts(case, expected):
    assert outcome(**case) == expected


def test_a_lead_stands_in_once_the_present_takes_three_quarters_of_it():
    found = [Evidence(past=50, past_bits=0.1, beyond_present_bits=left) for left in (0.02, 0.03)]
    assert [evidence.lead(NEEDED, 0.5).stands_in for evidence in found] == [True, False]


def test_the_table_holds_every_doubt():
    assert set(DOUBTS) == set(get_args(Doubt))


def test_clocks_can_reverse_only_a_lead_that_is_no_longer_than_their_error():
    assert [could_reverse(delay, 5) for delay in (4, 5, 6)] == [True, True, False]
