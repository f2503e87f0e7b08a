"""A short run of each fuzzer, and what longer ones have found."""

import cli
import fuzzing
import pytest

from streamdi import Discretiser, StateError
from streamdi._state import pack, unpack


@pytest.mark.parametrize("name", fuzzing.FUZZERS)
def test_no_input_escapes_as_anything_but_a_refusal(name, tmp_path):
    for seed in range(300):
        fuzzing.run(name, seed, tmp_path)


def test_an_empty_list_in_forged_state_is_not_indexed():
    content = unpack("Discretiser", Discretiser("levels").to_bytes())
    content[1]["cutter"]["cutters"][0]["counts"] = []
    with pytest.raises(StateError, match="corrupt"):
        Discretiser.from_bytes(pack("Discretiser", content))


def test_a_broken_first_date_does_not_hide_the_order_of_the_rest(tmp_path):
    rows = "".join(f"{day}/01/2020,{day % 3},{day % 2}\n" for day in range(2, 20))
    (tmp_path / "t.csv").write_text("t,a,b\n1/x1/2020,1,1\n" + rows)
    found = cli.result("analyze", tmp_path / "t.csv", "--x", "a", "--y", "b")
    assert (found["samples"], found["unreadable_rows"]) == (18, 1)


def test_a_table_with_only_times_has_no_graph(tmp_path):
    (tmp_path / "t.csv").write_text("t\n" + "".join(f"2020-01-{day}\n" for day in range(10, 30)))
    assert "no column of numbers" in cli.refusal("graph", tmp_path / "t.csv")
