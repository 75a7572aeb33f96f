"""Naming the raw packets that are not decoded here, with the way to convert them."""

import re

from ringodom.errors import InputError

_CONVERTERS = {
    "Hesai": "HesaiLidar_ROS_2.0 or Nebula and record its PointCloud2 topic, or export PCD files from PandarView",
    "RoboSense": "rslidar_sdk and record its PointCloud2 topic, or export PCD files from RSView",
    "Livox": "livox_ros_driver2 and record its CustomMsg or PointCloud2 topic",
    "Leishen": "the lslidar driver and record its PointCloud2 topic",
    "Nebula": "the Nebula driver and record its PointCloud2 topic",
}
_MESSAGE_TYPES = {
    "Hesai": r"pandar\w*(scan|packet)|hesai.*(udpframe|udppacket|scan)",
    "RoboSense": r"(rslidar|robosense)\w*(scan|packet)",
    "Leishen": r"lslidar\w*(scan|packet|sweep)",
    "Nebula": r"nebulapackets",
}
_HESAI_PANDAR40_SIZES = (1256, 1260, 1262, 1266)
_LIVOX_SIZES = (1380, 1362, 1318, 804)


def maker_of_type(message_type: str) -> str | None:
    return next((maker for maker, pattern in _MESSAGE_TYPES.items() if re.search(pattern, message_type, re.I)), None)


def maker_of_packet(payload: bytes) -> str | None:
    if len(payload) < 500:
        return None
    if payload.startswith(b"\xee\xff") or (payload.startswith(b"\xff\xee") and len(payload) in _HESAI_PANDAR40_SIZES):
        return "Hesai"
    if payload.startswith((b"\x55\xaa\x05", b"\x55\xaa\x5a\xa5")):
        return "RoboSense"
    if payload.startswith(b"\xff\xee") and len(payload) == 1212:
        return "Leishen"
    if len(payload) in _LIVOX_SIZES and payload[0] in (0, 5):  # the protocol's version
        return "Livox"
    return None


def not_decoded(name: str, maker: str) -> InputError:
    return InputError(
        f"{name}: holds raw {maker} packets, which ringodom does not decode; replay them through {_CONVERTERS[maker]}"
    )
