"""Feeds, crashes and fleets, on real brokers: python benchmarks/live.py [PART...]

docs/benchmarks-feeds.md holds the figures.
"""

from apache_kafka import apache_kafka
from harness import main
from live_delivery import kills, partitions, quix_kills, small_window
from live_footprint import disk_writes, fleets, memory, snapshot_pause
from live_rates import kafka_rate, mqtt_cost, quix_rate, transactions
from other_brokers import nats, rabbitmq

if __name__ == "__main__":
    main(
        *(mqtt_cost, kafka_rate, transactions, quix_rate),
        *(partitions, small_window, kills, quix_kills, apache_kafka, rabbitmq, nats),
        *(memory, fleets, disk_writes, snapshot_pause),
    )
