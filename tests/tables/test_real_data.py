"""Real files with known answers, with no option but the columns."""

import json

import cli
import pytest


def markets(data, *options):
    files = data / "markets" / "HSI.csv", data / "markets" / "DJI.csv"
    return cli.result("analyze", *files, "--x", "Adj Close", "--y", "Adj Close", *options)


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("estimator", [1, 2, 3, 4])
def test_markets_with_the_papers_settings(data, depth, estimator):
    found = markets(data, "--paper", "--depth", depth, "--estimator", estimator)
    authors = json.loads((data / "markets" / f"stock_hsi_djia_d{depth}.json").read_text())
    assert found["samples"] == 5_072
    assert found["x_to_y"]["bits"] == pytest.approx(authors[f"E{estimator}"]["di"], abs=1e-10)
    assert found["y_to_x"]["bits"] == pytest.approx(authors[f"E{estimator}"]["rev_di"], abs=1e-10)


@pytest.mark.parametrize("options", [(), ("--paper", "--depth", 1)])
def test_new_york_drives_hong_kong(data, options):
    found = markets(data, *options)
    assert found["verdict"] == "y_causes_x"
    assert found["sentence"].startswith("DJI drives HSI")


def test_gas_drives_co2(data):
    path = data / "furnace" / "gas-furnace.csv"
    found = cli.result("analyze", path, "--x", "InputGasRate", "--y", "CO2")
    swapped = cli.result("analyze", path, "--x", 2, "--y", 1)
    assert (found["verdict"], swapped["verdict"]) == ("x_causes_y", "y_causes_x")
    assert found["x_to_y"]["p_value"] < 0.01
    assert found["y_to_x"]["p_value"] > 0.05
    assert 3 <= found["x_to_y"]["delay"] <= 5
    assert found["x_to_y"].keys() == swapped["y_to_x"].keys()
    for field, value in found["x_to_y"].items():
        is_exact = not value or isinstance(value, str)
        assert swapped["y_to_x"][field] == (value if is_exact else pytest.approx(value, rel=1e-9))


@pytest.mark.parametrize("options", [(), ("--every", "10s"), ("--every", "5s")])
def test_bitflyer_drives_btcbox(data, options):
    files = sorted((data / "bitcoin").glob("*.csv"))
    found = cli.result("analyze", *files, "--x", "last", "--y", "last", *options)
    assert found["verdict"] == "x_causes_y"
    assert 10 <= found["x_to_y"]["delay_seconds"] <= 20


def test_occupancy_drives_co2(data):
    path = data / "occupancy" / "datatraining.txt"
    found = cli.result("analyze", path, "--x", "Occupancy", "--y", "CO2")
    assert (found["verdict"], found["rules"]) == ("x_causes_y", ["labels", "values"])
    assert cli.result("analyze", path, "--x", 7, "--y", 5) == found


def test_the_plant_fault_is_found_and_only_where_it_is(data):
    faulty, sound = (
        cli.result("analyze", data / "tennessee" / name, "--x", 44, "--y", 1)["drifts"]
        for name in ("d06_te.dat", "d00_te.dat")
    )
    assert sound == []
    assert [(d["direction"], d["change"]) for d in faulty] == [("same_step", "vanished")]
    assert 150 <= faulty[0]["began"] <= 170 < faulty[0]["sample"] <= 220


def test_a_commented_table_without_a_header(data):
    (path,) = (data / "sleep").glob("*.txt")
    assert cli.result("analyze", path, "--x", 1, "--y", 2)["samples"] == 1_201
