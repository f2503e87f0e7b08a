"""Feed addresses. Their secrets come from the environment, and never appear in a message."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from streamdi._checks import shown

USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443, "kafka": 9092}

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Not urlsplit: to it, MQTT's wildcard "#" starts a fragment.
_URL = re.compile(
    r"(?P<scheme>[a-z]+)://(?:(?P<user>[^:/@?]*)(?::(?P<password>[^/?]*))?@)?"
    r"(?P<hosts>[\w.,:\[\]${}-]+)(?:/(?P<topics>[^?]*))?(?:\?(?P<query>.*))?"
)
_HOST = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?")


def expand(text: str) -> str:
    """Replace each ${NAME} by that environment variable."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise ValueError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    return _VARIABLE.sub(value, text)


@dataclass(frozen=True)
class Address:
    scheme: str
    hosts: str
    topics: tuple[str, ...]
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    options: dict[str, str] = field(repr=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.hosts}/{','.join(self.topics)}".removesuffix("/")

    @property
    def broker(self) -> tuple[str, frozenset[str]]:
        """Equal for two addresses that reach the same servers in the same way."""
        hosts = self.hosts.lower().split(",")
        usual = f":{USUAL_PORTS.get(self.scheme)}"
        return self.scheme, frozenset(host.removesuffix(usual) for host in hosts)

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """An option's value, by default the first choice."""
        value = self.options.get(name, choices[0])
        if value not in choices:
            raise ValueError(f"{name} must be one of {', '.join(choices)}, not {shown(value)}")
        return value


def scheme_of(url: str) -> str:
    match = re.match(r"([a-z]+)://", url)
    return match[1] if match else "file"


def parse_address(url: str, schemes: tuple[str, ...], shared_login: bool = True) -> Address:
    """`shared_login` says that STREAMDI_USERNAME and STREAMDI_PASSWORD are meant for this host."""
    login = os.environ if shared_login else dict[str, str]()
    match = _URL.fullmatch(url)
    hosts = expand(match["hosts"]) if match else ""
    # An "@" after the host is most likely the end of a password with a "/" or "?" in it.
    if (
        match is None
        or not all(map(_HOST.fullmatch, hosts.split(",")))
        or "@" in (match["topics"] or "") + (match["query"] or "")
    ):
        raise ValueError(
            f"the URL is not of the form {schemes[0]}://[USER:PASSWORD@]HOST[:PORT]/TOPIC "
            "(write a special character as in %40, or use ${NAME} for an environment variable)"
        )
    if match["scheme"] not in schemes:
        raise ValueError(f"the URL must start with {' or '.join(s + '://' for s in schemes)}")

    def part(text: str) -> str:
        return expand(unquote(text))

    pairs = (item.partition("=") for item in (match["query"] or "").split("&") if item)
    return Address(
        match["scheme"],
        hosts,
        tuple(part(topic) for topic in (match["topics"] or "").split(",") if topic),
        part(match["user"] or "") or login.get("STREAMDI_USERNAME"),
        part(match["password"] or "") or login.get("STREAMDI_PASSWORD"),
        {name: part(value) for name, _, value in pairs},
    )
