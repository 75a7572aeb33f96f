"""Reading ONNX files on the robot, which has no `onnx` package. Field numbers are those of onnx.proto."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MODEL_GRAPH, _MODEL_METADATA = 7, 14
_GRAPH_NODE, _GRAPH_INITIALIZER = 1, 5
_NODE_INPUT, _NODE_OPERATOR = 1, 4
_TENSOR_NAME, _TENSOR_BYTES = 8, 9
_HAS_LENGTH = 2  # protobuf's wire type for strings and submessages


class Node(NamedTuple):
    operator: str
    inputs: list[str]


def read_metadata(model: bytes) -> dict[str, str]:
    """The metadata of a sound ONNX file, without loading its graph."""
    entries = (dict(_fields(entry)) for entry in _all(model, _MODEL_METADATA))
    return {entry[1].decode(): entry.get(2, b"").decode() for entry in entries}


def read_nodes(model: bytes) -> list[Node]:
    """In the order in which they can run."""
    [graph] = _all(model, _MODEL_GRAPH)
    return [Node(_texts(node, _NODE_OPERATOR)[0], _texts(node, _NODE_INPUT)) for node in _all(graph, _GRAPH_NODE)]


def read_weights(model: bytes) -> dict[str, np.ndarray]:
    """The graph's stored tensors by name, flat, and taken for float32."""
    [graph] = _all(model, _MODEL_GRAPH)
    tensors = (dict(_fields(tensor)) for tensor in _all(graph, _GRAPH_INITIALIZER))
    return {tensor[_TENSOR_NAME].decode(): np.frombuffer(tensor.get(_TENSOR_BYTES, b""), "<f4") for tensor in tensors}


def _all(message: bytes, number: int) -> list[bytes]:
    return [content for each, content in _fields(message) if each == number]


def _texts(message: bytes, number: int) -> list[str]:
    return [content.decode() for content in _all(message, number)]


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """The numbers and contents of a protobuf message's strings and submessages. Its other fields must be integers."""
    position = 0
    while position < len(message):
        tag, position = _read_varint(message, position)
        value, position = _read_varint(message, position)
        if tag & 7 == _HAS_LENGTH:
            yield tag >> 3, message[position : position + value]
            position += value


def _read_varint(message: bytes, start: int) -> tuple[int, int]:
    """The integer, stored seven bits a byte, and the position after it."""
    value = 0
    position = start
    while True:
        value |= (message[position] & 0x7F) << 7 * (position - start)
        position += 1
        if message[position - 1] < 0x80:
            return value, position
