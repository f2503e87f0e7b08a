"""Kafka, in and out."""

from streamdi.connectors.kafka.client import (
    SCHEMES,
    KafkaPublisher,
    TopicFinder,
    check_topics,
    client_settings,
    refusal,
)
from streamdi.connectors.kafka.skips import Skips
from streamdi.connectors.kafka.source import KafkaSource, TimesOf, registry_of

__all__ = [
    "SCHEMES",
    "KafkaPublisher",
    "KafkaSource",
    "Skips",
    "TimesOf",
    "TopicFinder",
    "check_topics",
    "client_settings",
    "refusal",
    "registry_of",
]
