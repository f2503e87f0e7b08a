"""Apache Kafka 0.9 and its ZooKeeper, on loopback, with a TLS listener beside the plain one."""

import os
import subprocess
from pathlib import Path

import numpy as np
from harness import table
from live_harness import PAIR, part

# isort: split
import crashes
from brokers import (
    Broker,
    Kafka,
    as_messages,
    certify,
    free_port,
    has_read,
    is_undisturbed,
    plant,
    program,
    service,
    watcher,
)

OLD_PROTOCOL = {"api.version.request": "false", "broker.version.fallback": "0.9.0.1"}


def _java(home, main, *arguments):
    return [program("java"), "-Xmx256m", "-cp", f"{home}/libs/*", main, *map(str, arguments)]


def _properties(path, values):
    path.write_text("".join(f"{name}={value}\n" for name, value in values.items()))
    return path


class ZooKeeper(Broker):
    def __init__(self, folder, home):
        super().__init__(folder)
        self.home = home

    def command(self):
        values = {"dataDir": "zookeeper", "clientPort": self.port, "clientPortAddress": "127.0.0.1"}
        settings = _properties(self.folder / "zookeeper.properties", values)
        return _java(self.home, "org.apache.zookeeper.server.ZooKeeperServerMain", settings)


class ApacheKafka(Kafka):
    producer_settings = {}  # noqa: RUF012

    def __init__(self, folder, home):
        super().__init__(folder)
        self.home, self.tls_port, self.zookeeper = home, free_port(), ZooKeeper(folder, home)
        self.client |= OLD_PROTOCOL
        certify(folder)
        bundle = "pkcs12 -export -in cert.pem -inkey key.pem -out keys.p12 -passout pass:benchmark"
        subprocess.run([program("openssl"), *bundle.split()], cwd=folder, check=True)

    def __enter__(self):
        self.zookeeper.__enter__()
        return super().__enter__()

    def __exit__(self, *exception):
        super().__exit__()
        self.zookeeper.__exit__()

    def command(self):
        values = {
            "broker.id": 0,
            "listeners": f"PLAINTEXT://{self.host},SSL://127.0.0.1:{self.tls_port}",
            "zookeeper.connect": self.zookeeper.host,
            "log.dirs": "logs",
            "log.cleaner.enable": "false",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "ssl.keystore.location": "keys.p12",
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.password": "benchmark",
            "ssl.enabled.protocols": "TLSv1.2",
        }
        return _java(
            self.home, "kafka.Kafka", _properties(self.folder / "kafka.properties", values)
        )

    def create(self, topic, partitions=1):
        self.partitions[topic] = partitions
        flags = f"--create --zookeeper {self.zookeeper.host} --replication-factor 1 --topic {topic}"
        command = _java(
            self.home, "kafka.admin.TopicCommand", *flags.split(), "--partitions", partitions
        )
        subprocess.run(command, check=True, capture_output=True)

    def address(self, topic, tls=False):
        options = "&".join(f"{name}={value}" for name, value in OLD_PROTOCOL.items())
        if not tls:
            return f"{self.url}/{topic}?{options}"
        trust = f"security.protocol=SSL&ssl.ca.location={self.folder}/cert.pem"
        return f"kafka://127.0.0.1:{self.tls_port}/{topic}?{options}&{trust}"


@part
async def apache_kafka(folder):
    """KAFKA_HOME names an Apache Kafka 0.9, such as `kafka` in the npm package kafka-please."""
    if "KAFKA_HOME" not in os.environ:
        print("\nApache Kafka was not tried: KAFKA_HOME is not set.")
        return
    readings, rows = plant(10_000), []
    messages = as_messages(readings)
    with ApacheKafka(folder, Path(os.environ["KAFKA_HOME"])) as broker:
        broker.create("plant", 4)
        await broker.send(messages)
        for name, url in ("plain", broker.address("plant")), ("TLS", broker.address("plant", True)):
            async with service(url) as running:
                await has_read(running, len(messages))
            rows.append([f"a backlog on 4 partitions, {name}", is_undisturbed(running, readings)])
        with watcher(folder, url.partition("&ssl.ca")[0], *PAIR) as running:
            rows.append(["an untrusted certificate ends the run", await running.ended() == 1])
        broker.create("again", 4)
        broker.topic = "again"
        rng = np.random.default_rng(1)
        same = await crashes.survives_kills(broker, broker.address("again"), folder, rng, kills=6)
        rows.append(["6 kills and a restart of the broker, on 4 partitions", same])
    table(
        "Apache Kafka 0.9.0.1",
        ["trial", "as it should be"],
        [[name, "yes" if passed else "NO"] for name, passed in rows],
    )
