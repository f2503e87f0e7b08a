"""The journal and the snapshot, with a crash at every point."""

import shutil
from itertools import islice

import pytest
from brokers import as_json, as_messages, plant, undisturbed

from streamdi import StateError
from streamdi.connectors import Message, Source
from streamdi.service import saver
from streamdi.service.checkpoint import CheckpointFile
from streamdi.service.fleet import Fleet
from streamdi.service.tracked import Tracked
from streamdi.service.watches import Watch, settings_from

DEVICES = {key: plant(400, seed) for seed, key in enumerate("abc")}
MESSAGES = [
    Message("plant", payload, 0, key)
    for step in zip(*map(as_messages, DEVICES.values()), strict=True)
    for key, (_, payload) in zip(DEVICES, step, strict=True)
]


class Listed(Source):
    read = 0

    async def batch(self):
        raise NotImplementedError

    def position(self):
        return self.read

    def resume(self, position):
        self.read = position


class Run:
    def __init__(self, folder, **settings):
        folder.mkdir(exist_ok=True)
        values = {"url": "", "x": "x", "y": "y", "key": "record"} | settings
        self.fleet = Fleet(settings_from(values).watch, Watch.new_reader, now=0)
        self.folder, self.file = folder, CheckpointFile(folder / "state")
        self.saver = saver.Saver(self.file, self.fleet, "list", lambda _: Listed())

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.file.__exit__()

    def read(self, count, now=0):
        source = self.saver.source
        messages = list(islice(MESSAGES, source.read, source.read + count))
        self.fleet.take(messages, now)
        source.read += len(messages)
        events = self.fleet.events(now, final=True)
        self.saver.commit([])
        return events

    def after_a_crash(self, name, **settings):
        return Run(shutil.copytree(self.folder, self.folder.with_name(name)), **settings)

    @property
    def states(self):
        return {tracked.key: tracked.live.monitor.to_bytes() for tracked in self.fleet.tracked}


def test_a_crash_between_any_two_parts_of_a_snapshot_loses_and_repeats_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(saver, "SLICE_SECONDS", 0)
    with Run(tmp_path / "run") as run:
        for turn in range(12):
            run.read(200)
            run.saver.go_on([])
            assert (run.folder / "state.tmp").exists() == (turn % 3 < 2)
            with run.after_a_crash(f"crash-{turn}") as resumed:
                assert (resumed.saver.source.read, resumed.states) == (200 * turn + 200, run.states)
                assert resumed.fleet.events(0, final=True) == []
        assert run.states == {k: undisturbed(r, flush=False).to_bytes() for k, r in DEVICES.items()}


def test_events_that_were_not_taken_come_after_a_crash(tmp_path):
    with Run(tmp_path / "run") as run:
        run.fleet.take(MESSAGES, 0)
        run.saver.commit([{"type": "lost"}])
        with run.after_a_crash("crash") as resumed:
            assert resumed.saver.unsent == [{"type": "lost"}]
            assert resumed.fleet.events(0, final=True) == run.fleet.events(0, final=True) != []


def test_an_expired_key_stays_forgotten_and_may_return(tmp_path):
    with Run(tmp_path / "run", expire_after=10) as run:
        run.read(900)
        run.saver.snapshot([])
        for now in range(1, 12):
            run.fleet.take(MESSAGES[:1], now)
        run.fleet.look_after(11, caught_up=True)
        run.read(2, now=11)
        with run.after_a_crash("crash") as resumed:
            assert resumed.states == run.states
            assert list(resumed.states) == ["a", "b"]


def test_a_torn_last_step_is_left_out_but_damage_before_it_is_refused(tmp_path):
    with Run(tmp_path / "run") as run:
        run.read(300)
        whole = run.file.journal_bytes
        run.read(300)
    journal = run.folder / "state.journal"
    data = journal.read_bytes()
    for torn in data[: whole + 3], data[:-1], data[:whole] + bytes(500):
        journal.write_bytes(torn)
        with Run(run.folder) as resumed:
            assert resumed.saver.source.read == 300
            resumed.read(100)
        with Run(run.folder) as resumed:
            assert resumed.saver.source.read == 400
    journal.write_bytes(damaged := data[:99] + bytes([data[99] ^ 1]) + data[100:])
    with pytest.raises(StateError, match=r"in state\.journal, .* corrupt"):
        Run(run.folder)
    assert journal.read_bytes() == damaged
    (run.folder / "state").unlink()
    with Run(run.folder) as afresh:
        assert (afresh.saver.source.read, afresh.states) == (0, {})


def test_a_snapshot_is_due_only_once_the_journal_has_grown(tmp_path, monkeypatch):
    with Run(tmp_path / "run") as run:
        run.read(2_400)
        assert not run.saver.wants_time
        monkeypatch.setattr(saver, "LEAST_JOURNAL_BYTES", 10_000)
        assert run.saver.wants_time
        (run.folder / "state.tmp").mkdir()
        run.saver.go_on([])
        assert "cannot write a snapshot" in run.saver.holdups.sentence
        assert not run.saver.wants_time


@pytest.mark.parametrize(
    "changed",
    [{"alpha": 1e-4}, {"lateness": 30}, {"false_alarm_every": 500, "reset_on_drift": True}],
)
def test_a_setting_that_shapes_nothing_learned_may_change(tmp_path, changed):
    with Run(tmp_path / "run") as run:
        run.read(900)
        run.saver.snapshot([])
        run.read(30)
        before = as_json(run.fleet.tracked[0].live.monitor)
    with Run(run.folder, **changed) as resumed:
        monitor = resumed.fleet.find("x ~ y", "a").live.monitor
        assert as_json(monitor)["samples"] >= before["samples"] - 5 > 140
        resumed.read(1_500)
        with resumed.after_a_crash("crash", **changed) as again:
            assert again.states == resumed.states
    assert {name: getattr(monitor, name) for name in changed} == changed
    monitor.flush()
    assert (monitor.report().samples, monitor.report().x_to_y.delay) == (399, 2)
    with pytest.raises(StateError, match="offset=None"):
        Run(run.folder, offset={"x": 1})


def test_a_commit_visits_only_the_keys_that_changed(tmp_path, monkeypatch):
    visited, change = [], Tracked.change
    with Run(tmp_path / "run") as run:
        run.read(900)
        monkeypatch.setattr(Tracked, "change", lambda one: visited.append(one.key) or change(one))
        run.read(1)
    assert visited == ["a"]
