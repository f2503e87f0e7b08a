"""Saved state names its recipe, so that the default can change under it."""

import json
import zlib

import pytest
from stateful import FIXTURES, OBJECTS, ROWS, SAVED_AT, advanced, assert_holds, new, reading

from streamdi import DelayEstimator, Monitor, StateError
from streamdi._state import pack, unpack
from streamdi.forecast import Layout
from streamdi.inference.evidence.bets import (
    BET_RECIPES,
    MONITOR_RECIPES,
    BetRecipe,
    ForecastRecipe,
    Knowledge,
)
from streamdi.inference.evidence.tilts import Tilt
from streamdi.rhythm import Rhythm
from streamdi.service.watches import settings_from


class Changed(ForecastRecipe):
    """Every list of bets reordered, and one more in each; a corrector and a tree fewer."""

    def correctors(self, known):
        return super().correctors(known)[1:]

    def transfer(self, model, depth, *rest, **named):
        return super().transfer(model, depth + 1, *rest, **named)


def _changed(name):
    def bets(self, *arguments):
        first, *rest = getattr(BetRecipe, name)(self, *arguments)
        return [*rest[::-1], first, Tilt(first.context, 0.5, memory=64)]

    return bets


for _name in "influence_bets", "delay_bets", "pair_bets", "graph_bets":
    setattr(Changed, _name, _changed(_name))


@pytest.mark.parametrize("name", ["test", "delay", "drift", "reset", "monitor", "graph"])
def test_old_state_goes_on_with_its_own_bets_after_the_default_changes(name, monkeypatch):
    before = new(name, SAVED_AT).to_bytes()
    undisturbed, cls = new(name, ROWS), type(OBJECTS[name][0]())
    monkeypatch.setitem(BET_RECIPES, "changed", Changed())
    monkeypatch.setitem(MONITOR_RECIPES, "changed", Changed())
    assert new(name, SAVED_AT).to_bytes() != before

    resumed = advanced(name, cls.from_bytes(before), SAVED_AT, ROWS)
    assert resumed.to_bytes() == undisturbed.to_bytes()
    released = cls.from_bytes((FIXTURES / "v1" / f"{name}.state").read_bytes())
    expected = json.loads((FIXTURES / "v1" / "expected.json").read_text())[name][1]
    assert_holds(reading(name, advanced(name, released, SAVED_AT, ROWS)), expected)


def test_reordered_bets_do_not_move_a_saved_delay(monkeypatch):
    old = new("delay", 600).to_bytes()
    monkeypatch.setitem(BET_RECIPES, "changed", Changed())
    fresh = new("delay", 600).to_bytes()
    recipes = [unpack("DelayEstimator", data)[1]["recipe"] for data in (old, fresh)]
    assert recipes == ["bets-1", "changed"]
    assert [DelayEstimator.from_bytes(data).delay for data in (old, fresh)] == [2, 2]


def test_an_unknown_recipe_is_named():
    arguments, state = unpack("Monitor", Monitor().to_bytes())
    with pytest.raises(StateError, match=r"recipe 'bets-99'.*upgrade"):
        Monitor.from_bytes(pack("Monitor", [arguments, state | {"recipe": "bets-99"}]))


def test_a_released_recipe_is_never_edited():
    """If this fails, put the change in a new recipe: users' state depends on these very lists."""
    recipe, lists = BET_RECIPES["bets-1"], []
    for depth, reach, given in (1, 1, ()), (2, 10, (2,)), (7, 30, (2, 3)):
        known = Knowledge(1, depth, reach, given, depth % 2, (4,))
        layouts = [recipe.own(1, depth, given), recipe.mixture(1, 0, depth, present_lag=0)]
        for model in "mixture", "joint":
            layouts += recipe.directed(model, depth, 1, given, reach)
            layouts += recipe.transfer(model, depth, 1, given, reach)
        lists += [
            [layout.trees for layout in layouts],
            recipe.staked(recipe.influence_bets(0, depth, given), (3,) * 5, 500),
            recipe.delay_bets(reach),
            recipe.pair_bets(1, (0, 2), depth, reach),
            recipe.graph_bets(1, (0, 2), reach),
            recipe.present_bets(1, 0),
            recipe.stand_in_bets(1, 0),
            recipe.correctors(known),
            recipe.controls(known),
            recipe.rivals(1, 3, depth, reach),
        ]
    assert zlib.crc32(json.dumps(lists).encode()) == 3292120662


def test_the_row_of_a_saved_mechanism_is_never_rearranged():
    layout = Layout(128, (0, 40), 1, (Rhythm(24.0), Rhythm(5.5)))
    assert (layout.places, layout.padded) == ([(66, 3, 24, 0), (76, 2, 0, 24)], 80)
    assert list(layout.given_blocks) == [50]


def test_a_changed_default_is_no_difference_but_a_changed_setting_is():
    def differences(saved, **settings):
        return (
            settings_from({"url": "", "x": "a", "y": "b", **settings}).watch[0].differences(saved)
        )

    today = settings_from({"url": "", "x": "a", "y": "b"}).watch[0].meaning
    other_default = today | {"depth": 5}
    assert differences(other_default) == differences(other_default, depth=5) == []
    assert differences(other_default, depth=4) == ["depth=5"]
    chosen = other_default | {"defaults": [name for name in today["defaults"] if name != "depth"]}
    assert differences(chosen) == ["depth=5"]
    before_windows = {name: value for name, value in today.items() if name != "window"}
    assert differences(before_windows) == []
    assert differences(before_windows, window=100) == ["window=None"]
