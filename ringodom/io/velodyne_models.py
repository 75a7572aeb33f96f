"""Which Velodyne sent these packets. Firmware gets the model byte wrong, so their layout and timing decide."""

import struct
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

BLOCKS = 12
BLOCK_SIZE = 100
# An HDL-64E sends its calibration in 4160 packets, again and again. A capture may begin anywhere in that cycle.
_CALIBRATION_PACKETS = 3 * 4160


class Model(NamedTuple):
    name: str  # its sensor profile's, where it has one
    decoder: str  # velodyne_decoder's name for it
    byte: int | None  # the last of each packet; an HDL-64E has its status there
    lasers: int
    period: float | None = None  # µs between single-return packets, for the models that share one layout


MODELS = (
    Model("vlp-16", "VLP16", 0x22, 16, 1327.1),
    Model("puck-hi-res", "PuckHiRes", 0x24, 16, 1327.1),
    Model("hdl-32e", "HDL32E", 0x21, 32, 553.0),
    Model("vlp-32c", "VLP32C", 0x28, 32, 663.6),
    Model("vlp-32b", "VLP32B", 0x23, 32, 663.6),
    Model("vls-128", "VLS128", 0xA1, 128),
    Model("hdl-64e", "HDL64E_S2", None, 64),
)
_BY_NAME = {model.name: model for model in MODELS}


def model_named(name: str) -> Model | None:
    return _BY_NAME.get("hdl-64e" if name.startswith("kitti") else name)


def model_by_byte(payload: bytes) -> Model | None:
    return next((model for model in MODELS if model.byte == payload[-1]), None)


def model_by_packets(payloads: Sequence[bytes]) -> Model | None:
    banks = {payload[block * BLOCK_SIZE + 1] for payload in payloads[:3] for block in range(BLOCKS)}
    if {0xCC, 0xBB} & banks:
        return _BY_NAME["vls-128"]
    if 0xDD in banks:
        return _BY_NAME["hdl-64e"]
    period = packet_period(payloads) * (2 if is_dual(payloads[0]) else 1)
    fitting = [model for model in MODELS if model.period and abs(period / model.period - 1) < 0.03]
    claimed = model_by_byte(payloads[0])
    return claimed if claimed in fitting or not fitting else fitting[0]


def packet_period(payloads: Sequence[bytes]) -> float:
    """In µs of the sensor's own clock."""
    stamps = [microseconds_of(payload) for payload in payloads]
    return float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0


def microseconds_of(payload: bytes) -> int:
    """Past the hour, on the sensor's own clock."""
    return struct.unpack_from("<I", payload, BLOCKS * BLOCK_SIZE)[0]


def azimuth_of(payload: bytes, block: int = 0) -> int:
    """In hundredths of a degree."""
    return struct.unpack_from("<H", payload, block * BLOCK_SIZE + 2)[0]


def is_dual(payload: bytes) -> bool:
    """For 16 and 32 lasers, whose two returns come in a pair of blocks with one azimuth."""
    return azimuth_of(payload, 0) == azimuth_of(payload, 1) != azimuth_of(payload, 2)


def hdl64_variant(payloads: Sequence[bytes]) -> str:
    """The S1 has no clock in its packets, and only the S3 sends a status of type W or two returns."""
    if not 100 < packet_period(payloads) < 400:
        return "HDL64E_S1"
    dual = azimuth_of(payloads[0], 0) == azimuth_of(payloads[0], 2)
    return "HDL64E_S3" if dual or any(payload[-2] == ord("W") for payload in payloads) else "HDL64E_S2"


def calibration_in_packets(payloads: Iterable[bytes]) -> dict[str, Any] | None:
    """An HDL-64E's calibration from its status bytes, in the form of the ROS driver's YAML."""
    from velodyne_decoder import hdl64e

    first = (payload for _, payload in zip(range(_CALIBRATION_PACKETS), payloads, strict=False))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="velodyne_decoder")  # a failed checksum; it tries the next cycle
            calibration = hdl64e.status_info_to_calib_dict(hdl64e.read_status_info(first))
    except (ValueError, KeyError):
        return None
    del calibration["status"]
    return calibration if [laser["laser_id"] for laser in calibration["lasers"]] == list(range(64)) else None
