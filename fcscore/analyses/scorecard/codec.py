"""Encoding results as bytes: a JSON tree, followed by the arrays that it refers to.

Unlike a pickle, equal values give equal bytes, and decoding runs no code from the data.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_SCALARS = (str, int, float, bool, type(None))
_LENGTH_BYTES = _ALIGNMENT = 8


def sha256_hex(data: bytes) -> str:
    """The SHA-256 digest of some bytes, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def encode(content: Any) -> bytes:
    """The bytes of a value made of scalars, arrays, containers, dataclasses and named tuples."""
    buffers = bytearray()

    def append_buffer(data: Any) -> list[int]:
        """Store an array's bytes, and return where they start and stop."""
        start = len(buffers)
        buffers.extend(data)
        stop = len(buffers)
        buffers.extend(bytes(-stop % _ALIGNMENT))
        return [start, stop]

    def to_node(value: Any) -> Any:
        """A scalar as itself, and anything else as a list that starts with its kind."""
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, _SCALARS):
            return value
        if isinstance(value, np.ndarray):
            return ["numpy", value.dtype.str, value.shape, *append_buffer(value.tobytes())]
        if isinstance(value, pa.Array):
            sink = pa.BufferOutputStream()
            batch = pa.record_batch([value], [""])
            with pa.ipc.new_stream(sink, batch.schema) as writer:
                writer.write_batch(batch)
            return ["arrow", *append_buffer(sink.getvalue())]
        if isinstance(value, dict):
            return ["dict", list(map(to_node, value)), list(map(to_node, value.values()))]
        kind = type(value).__name__
        if is_dataclass(value):
            return [kind, *(to_node(getattr(value, field.name)) for field in fields(value))]
        if isinstance(value, list | tuple):
            return [kind, *map(to_node, value)]
        if isinstance(value, set | frozenset):
            return [kind, *map(to_node, sorted(value, key=repr))]
        raise TypeError(f"a {kind} cannot be encoded")

    tree = json.dumps(to_node(content), separators=(",", ":")).encode()
    tree += b" " * (-len(tree) % _ALIGNMENT)
    return b"".join([len(tree).to_bytes(_LENGTH_BYTES, "little"), tree, buffers])


def decode(data: bytes, classes: Iterable[type]) -> Any:
    """The value that was encoded. Its arrays are read-only views of `data`.

    Only the given dataclasses and named tuples are built. Any other raises a `KeyError`.
    """
    class_by_name = {kind.__name__: kind for kind in classes}
    tree_end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    buffers = memoryview(data)[tree_end:]

    def from_node(node: Any) -> Any:
        """The value that a node stands for. A list is its kind, followed by its items."""
        if type(node) is not list:
            return node
        kind, *items = node
        if kind == "numpy":
            dtype, shape, start, stop = items
            return np.frombuffer(buffers[start:stop], dtype).reshape(shape)
        if kind == "arrow":
            start, stop = items
            return pa.ipc.open_stream(buffers[start:stop]).read_next_batch().column(0)
        if kind == "dict":
            keys, values = items
            return dict(zip(map(from_node, keys), map(from_node, values), strict=True))
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(from_node, items))
        return class_by_name[kind](*map(from_node, items))

    return from_node(json.loads(data[_LENGTH_BYTES:tree_end]))
