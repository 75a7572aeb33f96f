"""ringodom info"""

import json

from ringodom.errors import OptionError

from . import shared


def info(
    source: shared.Input, sensor: shared.SensorName = None, topic: shared.Topic = None, as_json: shared.Json = False
) -> None:
    """Say what a recording holds: format, the sensor's geometry, scans, points, fields and rate."""
    from ringodom import open_recording
    from ringodom.pipelines.info import describe

    recording = open_recording(source, topic, sensor)
    if recording.live:
        raise OptionError(f"{source}: a live stream has no end to count to; record a capture of it")
    about = describe(recording)
    if as_json:
        return print(json.dumps(about, indent=2))
    for key, value in list(about.items())[1:]:
        if value not in (None, []):
            text = ", ".join(map(str, value)) if isinstance(value, list | dict) else value
            print(f"{key.replace('_', ' '):16}", text)
