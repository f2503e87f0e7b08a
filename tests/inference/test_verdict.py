"""Each threshold of the verdict, from both sides."""

import pytest

from streamdi.inference.verdict import (
    Lead,
    Part,
    Shared,
    TimeOrder,
    could_reverse,
    decide,
    forecast_lead,
    held_evidence,
)

NOTHING, APART = Lead(), Shared((1.0,), 0.0)
TURNS_ROUND, STAYS = TimeOrder(0.1, -0.1), TimeOrder(0.1, 0.09)


def outcome(forward, reverse=NOTHING, shared=APART, order=None, **more):
    found = decide(forward, reverse, shared, 0.01, False, time_order=lambda: order, **more)
    return found.verdict[0] + "".join(f" {doubt}" for doubt in found.doubts)


def lead(bits=0.1, p_value=1e-9, delay=1, **more):
    return Lead(p_value, bits, delay, **more)


def together(bits):
    return Shared((1e-9,), bits)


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
        ({"forward": lead(surprise_bits=0.02)}, "x cycle"),
        ({"forward": lead(surprise_bits=0.03)}, "x"),
        ({"forward": lead(), "order": STAYS}, "x reversible"),
        ({"forward": lead(), "order": TimeOrder(0.1, 0.06)}, "x"),
        ({"forward": lead(stands_in=True), "order": STAYS}, "n"),
        ({"forward": lead(stands_in=True), "order": TURNS_ROUND}, "x same_step"),
        ({"forward": lead(delay=2), "shared": together(0.41), "binned": True}, "n"),
        ({"forward": lead(delay=2), "shared": together(0.39), "binned": True}, "x"),
        ({"forward": lead(delay=3), "shared": together(0.41), "binned": True}, "x"),
    ],
)
def test_verdicts_and_doubts(case, expected):
    assert outcome(**case) == expected


def test_a_lead_stands_in_once_the_present_takes_three_quarters_of_it():
    found = [forecast_lead(Part(50, 0.1), left, Part(), 0.5).stands_in for left in (0.02, 0.03)]
    assert found == [True, False]


def test_trees_do_not_count_beside_a_much_stronger_same_step_link():
    found = [forecast_lead(Part(), 0, Part(50, 0.1), shared).p_value for shared in (0.39, 0.41)]
    assert found == [pytest.approx(2**-47), 1]


def test_evidence_that_passed_is_held_until_half_is_lost():
    assert [held_evidence(now, 9, 2**-8) for now in (12, 7, 4.1, 3.9)] == [12, 9, 9, 3.9]
    assert held_evidence(7, 7.5, 2**-8) == 7


def test_clocks_can_reverse_only_a_lead_that_is_no_longer_than_their_error():
    assert [could_reverse(delay, 5) for delay in (4, 5, 6)] == [True, True, False]
