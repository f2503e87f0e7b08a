"""Kafka, in and out."""

from streamdi.connectors.kafka.client import SCHEMES, KafkaPublisher, check_topics, client_settings
from streamdi.connectors.kafka.source import KafkaSource, registry_of

__all__ = [
    "SCHEMES",
    "KafkaPublisher",
    "KafkaSource",
    "check_topics",
    "client_settings",
    "registry_of",
]
