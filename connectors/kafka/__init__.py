"""Kafka, in and out."""

from streamdi.connectors.kafka.client import SCHEMES, KafkaPublisher, check_topics, client_settings
from streamdi.connectors.kafka.skips import Skips
from streamdi.connectors.kafka.source import KafkaSource, registry_of

__all__ = [
    "SCHEMES",
    "KafkaPublisher",
    "KafkaSource",
    "Skips",
    "check_topics",
    "client_settings",
    "registry_of",
]
