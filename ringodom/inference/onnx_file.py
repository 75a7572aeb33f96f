"""Reading and cutting ONNX files on the robot, which has no `onnx` package. Field numbers are those of onnx.proto."""

from collections.abc import Iterator
from typing import NamedTuple

_MODEL_GRAPH, _MODEL_OPSETS, _MODEL_METADATA = 7, 8, 14
_GRAPH_NODE, _GRAPH_INITIALIZER, _GRAPH_INPUT, _GRAPH_OUTPUT = 1, 5, 11, 12
_NODE_INPUT, _NODE_OUTPUT, _NODE_OPERATOR = 1, 2, 4
_FLOAT_TENSOR = b"\x0a\x02\x08\x01"  # a TypeProto for float32 of any shape
_IR_VERSION = b"\x08\x08"  # the field that says 8, the version of opset 18
_HAS_LENGTH = 2  # protobuf's wire type for strings and submessages


class Node(NamedTuple):
    operator: str
    inputs: list[str]
    outputs: list[str]
    serialised: bytes


def read_metadata(model: bytes) -> dict[str, str]:
    """The metadata of a sound ONNX file, without loading its graph."""
    entries = (dict(_fields(entry)) for entry in _all(model, _MODEL_METADATA))
    return {entry[1].decode(): entry.get(2, b"").decode() for entry in entries}


def read_nodes(model: bytes) -> list[Node]:
    """In the order in which they can run."""
    [graph] = _all(model, _MODEL_GRAPH)
    return [
        Node(_texts(node, _NODE_OPERATOR)[0], _texts(node, _NODE_INPUT), _texts(node, _NODE_OUTPUT), node)
        for node in _all(graph, _GRAPH_NODE)
    ]


def part_between(model: bytes, nodes: list[Node], start: str, end: str) -> bytes:
    """A model that computes the float tensor `end` from the float tensor `start`. `nodes` are those of `model`."""
    needed = {end}
    kept: list[bytes] = []
    for node in reversed(nodes):
        if needed.intersection(node.outputs) - {start}:
            needed.update(node.inputs)
            kept.insert(0, _field(_GRAPH_NODE, node.serialised))
    [graph] = _all(model, _MODEL_GRAPH)
    kept += [_field(_GRAPH_INITIALIZER, weights) for weights in _all(graph, _GRAPH_INITIALIZER)]
    for number, name in ((_GRAPH_INPUT, start), (_GRAPH_OUTPUT, end)):
        kept.append(_field(number, _field(1, name.encode()) + _field(2, _FLOAT_TENSOR)))
    opsets = [_field(_MODEL_OPSETS, opset) for opset in _all(model, _MODEL_OPSETS)]
    return b"".join([_IR_VERSION, _field(_MODEL_GRAPH, b"".join(kept)), *opsets])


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


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | _HAS_LENGTH) + _varint(len(content)) + content


def _read_varint(message: bytes, start: int) -> tuple[int, int]:
    """The integer, stored seven bits a byte, and the position after it."""
    value = 0
    position = start
    while True:
        value |= (message[position] & 0x7F) << 7 * (position - start)
        position += 1
        if message[position - 1] < 0x80:
            return value, position


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)
