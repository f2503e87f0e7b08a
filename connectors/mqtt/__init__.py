"""MQTT, in and out."""

from streamdi.connectors.mqtt.client import MqttSource
from streamdi.connectors.mqtt.publisher import MqttPublisher

__all__ = ["MqttPublisher", "MqttSource"]
