"""NATS and RabbitMQ as MQTT brokers, on loopback. Each is tried if its server is on the PATH."""

import shutil
import signal

import numpy as np
from harness import table
from live_harness import part

# isort: split
import crashes
from brokers import (
    Broker,
    Mosquitto,
    as_messages,
    free_port,
    has_read,
    is_undisturbed,
    plant,
    program,
    service,
    skipped,
    until,
)
from sparkplugs import PUMP, node_messages


class Nats(Mosquitto):
    def __init__(self, folder, ack_wait=30):
        super().__init__(folder)
        self.ack_wait, self.own_port = ack_wait, free_port()

    def command(self):
        (self.folder / "nats.conf").write_text(
            f'server_name: test\nlisten: "127.0.0.1:{self.own_port}"\n'
            'jetstream {store_dir: "."}\n'
            f'mqtt {{listen: "{self.host}", ack_wait: "{self.ack_wait}s"}}\n'
        )
        return [program("nats-server"), "-c", "nats.conf"]


class Epmd(Broker):
    """Erlang's port mapper, which RabbitMQ would otherwise leave running on every address."""

    def command(self):
        return [program("epmd"), "-address", "127.0.0.1", "-port", str(self.port)]


class RabbitMq(Mosquitto):
    stop_signal = signal.SIGTERM  # its script passes this one on, and waits

    def __init__(self, folder, epmd):
        super().__init__(folder)
        self.epmd = epmd

    def command(self):
        folder = self.folder
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = {self.host}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        variables = {
            "HOME": folder,
            "ERL_EPMD_PORT": self.epmd.port,
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder / "log",
        }
        settings = (f"{name}={value}" for name, value in variables.items())
        return ["env", *settings, program("rabbitmq-server")]


def _tell(title, rows):
    table(
        title,
        ["trial", "as it should be"],
        [[name, "yes" if is_so else "NO"] for name, is_so in rows],
    )


def _lacks(server):
    if not shutil.which(server):
        print(f"\n{server} was not tried: it is not on the PATH.")
    return not shutil.which(server)


@part
async def nats(folder):
    if _lacks("nats-server"):
        return
    rows = []
    for name, ack_wait, options, kills in (
        ("2 kills, with the default `ack_wait`", 30, "", 2),
        ("20 kills, with an `ack_wait` of 2 s", 2, "?ack_wait=2s", 20),
    ):
        (place := folder / str(ack_wait)).mkdir()
        with Nats(place, ack_wait) as broker:
            url, rng = f"{broker.url}/plant/#{options}", np.random.default_rng(1)
            same = await crashes.survives_kills(broker, url, place, rng, kills, restarts=False)
        rows.append([name, same])
    with Nats(folder, ack_wait=1) as broker:
        url, readings = f"{broker.url}/plant/#?ack_wait=1s", plant(4)
        async with service(url, folder / "state", checkpoint_every="1h") as running:
            await broker.send(as_messages(readings))
            await until(lambda: skipped(running).get("repeated", 0) >= len(readings))
        rows.append(
            ["what is sent again while unsaved counts once", is_undisturbed(running, readings)]
        )
    _tell("NATS", rows)


@part
async def rabbitmq(folder):
    if _lacks("rabbitmq-server"):
        return
    rows, readings = [], plant(300)
    with Epmd(folder) as epmd, RabbitMq(folder, epmd) as broker:
        async with service(f"{broker.url}/v1.0/+/+") as running:
            await broker.send([(f"v1.0/{topic}", text) for topic, text in as_messages(readings)])
            await has_read(running, len(readings))
        rows.append(["a topic with a dot", is_undisturbed(running, readings)])
        messages = node_messages(300)
        del messages[201:301]
        async with service(f"{broker.url}/{PUMP}", every="1s", stale_after="1h") as running:
            await broker.send(messages)
            await until(lambda: running.received == len(messages))
        found = running.heard[-1]["samples"], running.health()["lost_messages"]
        rows.append(["Sparkplug B, with 100 messages lost", found in ((250, 100), (249, 100))])
        url, rng = f"{broker.url}/plant/#", np.random.default_rng(1)
        same = await crashes.survives_kills(broker, url, folder, rng, kills=10, restarts=False)
        rows.append(["10 kills", same])
    _tell("RabbitMQ", rows)
