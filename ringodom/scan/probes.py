"""Looking at a few of a scan's points, in checks that run on every scan."""

from ringodom.kernels import inline

_GOLDEN = 2654435769  # 2³² over the golden ratio


@inline
def probe_index(number: int, count: int) -> int:
    """The index of the probe `number` among `count` points. Any first few are spread evenly through the scan.

    A fixed stride could fall in step with the order of firing, and so see only one ring.
    """
    return ((number * _GOLDEN) & 0xFFFFFFFF) * count >> 32
