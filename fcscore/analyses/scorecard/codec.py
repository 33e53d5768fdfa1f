"""Cached results as bytes: a JSON tree, then its arrays. Reading them runs no code of theirs."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_PLAIN = (str, int, float, bool, type(None))
_LENGTH_BYTES = _ALIGNMENT = 8


def encode(thing: Any) -> bytes:
    """Equal things give equal bytes, in any process."""
    buffers = bytearray()

    def stored(data: Any) -> list[int]:
        start = len(buffers)
        buffers.extend(data)
        span = [start, len(buffers)]
        buffers.extend(bytes(-len(buffers) % _ALIGNMENT))
        return span

    def node(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, np.ndarray):
            return ["numpy", value.dtype.str, value.shape, *stored(value.tobytes())]
        if isinstance(value, pa.Array):
            sink = pa.BufferOutputStream()
            batch = pa.record_batch([value], [""])
            with pa.ipc.new_stream(sink, batch.schema) as writer:
                writer.write_batch(batch)
            return ["arrow", *stored(sink.getvalue())]
        if isinstance(value, dict):
            return ["dict", list(map(node, value)), list(map(node, value.values()))]
        if is_dataclass(value):
            return [type(value).__name__, *(node(getattr(value, f.name)) for f in fields(value))]
        if type(value) in _CONTAINERS.values():
            items = value if isinstance(value, list | tuple) else sorted(value)
            return [type(value).__name__, *map(node, items)]
        raise TypeError(f"a {type(value).__name__} cannot be cached")

    tree = json.dumps(node(thing), separators=(",", ":")).encode()
    tree += b" " * (-len(tree) % _ALIGNMENT)
    return b"".join([len(tree).to_bytes(_LENGTH_BYTES, "little"), tree, buffers])


def decode(data: bytes, classes: Mapping[str, type]) -> Any:
    """Only these dataclasses are made. Arrays are read-only views of `data`."""
    end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    buffers = memoryview(data)[end:]

    def value(node: Any) -> Any:
        if type(node) is not list:
            return node
        kind, *rest = node
        if kind == "numpy":
            dtype, shape, start, stop = rest
            return np.frombuffer(buffers[start:stop], dtype).reshape(shape)
        if kind == "arrow":
            return pa.ipc.open_stream(buffers[rest[0] : rest[1]]).read_next_batch().column(0)
        if kind == "dict":
            return dict(zip(map(value, rest[0]), map(value, rest[1]), strict=True))
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(value, rest))
        return classes[kind](*map(value, rest))

    return value(json.loads(data[_LENGTH_BYTES:end]))
