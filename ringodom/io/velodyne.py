"""Velodyne's data packets, wherever they come from."""

from collections.abc import Iterable, Iterator
from typing import Any

from ringodom.errors import reading
from ringodom.scan.scan import Scan

from .fields import fields_of, scan_from_fields

PACKET_SIZE = 1206
Packet = tuple[float, bytes]  # the host's time, and the UDP payload


def decode_packets(packets: Iterable[Packet], name: str) -> Iterator[Scan]:
    """Cut a stream of packets into turns. Times are the host's, since the sensor's clock starts again every hour."""
    import velodyne_decoder

    decoder, count = velodyne_decoder.StreamDecoder(), 0
    for stamp, payload in packets:
        with reading(name, "its packets cannot be decoded"):
            result = decoder.decode(stamp, payload, True)
        if result is not None:
            yield scan_of(result, f"{name} scan {count}")
            count += 1
    with reading(name, "its packets cannot be decoded"):
        result = decoder.finish(True)
    if result is not None:
        yield scan_of(result, f"{name} scan {count}")


def scan_of(decoded: tuple[Any, Any], name: str) -> Scan:
    stamps, records = decoded
    fields = fields_of(records)
    fields["time"] = (fields["time"].astype(float) + 1800) % 3600 - 1800 + stamps.host
    return scan_from_fields(fields, name, stamps.host)


def is_data(payload: bytes) -> bool:
    return len(payload) == PACKET_SIZE and payload[0] == 0xFF
