"""Saved state: the container that docs/state-format.md describes, and checks for its content."""

from __future__ import annotations

import inspect
import math
import re
import struct
import zlib
from collections.abc import Mapping
from functools import cache, cached_property
from importlib import import_module
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._migrations import migrated

FORMAT_VERSION = 3
MAX_COUNT = 1 << 53  # the largest count that a double holds exactly

State: TypeAlias = dict[str, Any]

_MAGIC = b"STREAMDI"
_HEADER = struct.Struct("<8sHQ")
_CHECKSUM = struct.Struct("<I")
_ARRAY_TYPES = tuple(map(np.dtype, ("<f8", "<i8", "<i2", "u1", "<f4")))
_SURROGATE = re.compile("[\ud800-\udfff]")
_NESTED = 64  # the extension type of a whole saved object inside another
_ODD_TEXT = 65  # of text that UTF-8 cannot hold, such as a file's name in another encoding


class StateError(ValueError):
    """Saved state is truncated, corrupt, of another kind, or from a newer release."""


def _encode_extension(value: object) -> object:
    if isinstance(value, _OddText):
        return msgspec.msgpack.Ext(_ODD_TEXT, value.encode(errors="surrogatepass"))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Saveable):
        return msgspec.msgpack.Ext(_NESTED, msgspec.msgpack.encode([value._kind, value.to_bytes()]))
    if not isinstance(value, np.ndarray):
        raise TypeError(f"cannot save a {type(value).__name__}")
    dtype = value.dtype.newbyteorder("<")
    return msgspec.msgpack.Ext(_ARRAY_TYPES.index(dtype), value.astype(dtype, copy=False).tobytes())


def _decode_extension(code: int, data: memoryview) -> object:
    if code == _ODD_TEXT:
        return str(data, "utf-8", "surrogatepass")
    if code == _NESTED:
        kind, saved = msgspec.msgpack.decode(data, type=tuple[str, bytes])
        cls = getattr(import_module("streamdi"), kind, None)
        if not (isinstance(cls, type) and issubclass(cls, Saveable)):
            raise ValueError(f"it holds an object of unknown kind {kind!r:.40}")
        return cls.from_bytes(saved)
    dtype = _ARRAY_TYPES[code]
    return np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))


class _OddText(str):
    """msgspec hands a subclass of `str` to its hook."""

    __slots__ = ()


def _wrapped(value: object) -> object:
    if isinstance(value, str):
        return _OddText(value) if _SURROGATE.search(value) else value
    if isinstance(value, dict):
        return {_wrapped(key): _wrapped(item) for key, item in value.items()}
    return tuple(map(_wrapped, value)) if isinstance(value, list | tuple) else value


def pack(kind: str, content: object, compress: bool = True) -> bytes:
    try:
        plain = msgspec.msgpack.encode([kind, content], enc_hook=_encode_extension)
    except UnicodeEncodeError:
        plain = msgspec.msgpack.encode([kind, _wrapped(content)], enc_hook=_encode_extension)
    body = zlib.compress(plain, level=int(compress))
    data = _HEADER.pack(_MAGIC, FORMAT_VERSION, len(body)) + body
    return data + _CHECKSUM.pack(zlib.crc32(data))


def unpack(kind: str, data: bytes) -> Any:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"saved state is bytes, not {type(data).__name__}")
    data = bytes(data)
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise StateError("this is not saved streamdi state")
    if len(data) < _HEADER.size + _CHECKSUM.size:
        raise StateError(f"the saved state is truncated: only {len(data)} bytes")
    _, version, length = _HEADER.unpack_from(data)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the saved state has format version {version}, newer than this release's "
            f"{FORMAT_VERSION}: upgrade streamdi"
        )
    end = _HEADER.size + length
    if len(data) < end + _CHECKSUM.size:
        raise StateError(
            f"the saved state is truncated: {len(data):,} of {end + _CHECKSUM.size:,} bytes"
        )
    if data[end:] != _CHECKSUM.pack(zlib.crc32(data[:end])):
        raise StateError("the saved state is corrupt: its checksum does not match")
    try:
        body = zlib.decompress(data[_HEADER.size : end])
        found, content = msgspec.msgpack.decode(body, ext_hook=_decode_extension)
        content = migrated(version, found, content)
    except (
        zlib.error,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
    ) as error:
        raise StateError(f"the saved state is corrupt: {error}") from None
    if found != kind:
        raise StateError(f"the saved state is of a {found!r:.40}, not of a {kind!r}")
    return content


def fill(
    target: NDArray[Any],
    saved: object,
    low: float = -1e300,
    high: float = 1e300,
    allow_nan: bool = False,
) -> None:
    """Copy a saved array into place. Compiled code trusts it, so shape and range are checked."""
    if not isinstance(saved, np.ndarray) or (saved.dtype, saved.size) != (
        target.dtype,
        target.size,
    ):
        raise StateError("an array does not fit the settings")
    values = saved[~np.isnan(saved)] if allow_nan else saved
    if values.size and not (low <= float(values.min()) and float(values.max()) <= high):
        raise StateError("an array holds a value out of range")
    target[...] = saved.reshape(target.shape)


def count(saved: object, high: int = MAX_COUNT, low: int = 0) -> int:
    if type(saved) is not int or not low <= saved <= high:
        raise StateError("a counter is out of range")
    return saved


def real(saved: object, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(saved, float) or not low <= saved <= high:
        raise StateError("a number is out of range")
    return saved


@cache
def _argument_names(cls: type) -> tuple[str, ...]:
    return tuple(inspect.signature(cls.__init__).parameters)[1:]  # type: ignore[misc]


class Saveable:
    """Saving, loading, copying and pickling, all through one format.

    As river requires, each constructor argument is kept in an attribute of the same name.
    """

    _kind: ClassVar[str]
    _recipes: ClassVar[Mapping[str, Any]] = {}
    """The recipes that this class can run, by name. New objects take the last."""

    @cached_property
    def _recipe_name(self) -> str | None:
        return list(self._recipes)[-1] if self._recipes else None

    @property
    def _recipe(self) -> Any:
        return self._recipes[self._recipe_name or ""]

    def _dump(self) -> State:
        raise NotImplementedError

    def _load(self, state: State) -> None:
        raise NotImplementedError

    def to_bytes(self) -> bytes:
        """The whole state as compact, versioned, checksummed bytes."""
        return pack(self._kind, [arguments_of(self), self._dump() | {"recipe": self._recipe_name}])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore what `to_bytes` saved, running none of it as code. Raises `StateError`."""
        content = unpack(cls._kind, data)
        try:
            arguments, state = content
            recipe = state["recipe"]
            is_known = recipe in (cls._recipes or (None,))
            if is_known:
                restored = cls.__new__(cls)
                restored._recipe_name = recipe
                restored.__init__(**arguments)  # type: ignore[misc]
                restored._load(state)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise StateError(f"the saved state is corrupt: {error}") from None
        if not is_known:
            raise StateError(
                f"the saved state names the recipe {recipe!r:.40}, which this release does not "
                "have: upgrade streamdi"
            )
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)


def arguments_of(saveable: Saveable) -> State:
    cls: type = type(saveable)
    return {name: getattr(saveable, name) for name in _argument_names(cls)}


class _Part(Protocol):
    def _dump(self) -> State: ...

    def _load(self, state: State) -> None: ...


def dump_part(part: _Part) -> State:
    """The bare state of an object that its owner builds, and saves within its own."""
    return part._dump()


def load_part(part: _Part, state: State) -> None:
    part._load(state)
