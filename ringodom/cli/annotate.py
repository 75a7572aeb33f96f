"""ringodom annotate"""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import shared


def annotate(
    source: shared.Input,
    out: Annotated[Path, Option(metavar="DIR", help="Gets an .ann file a scan. Training reads INPUT/labels.")],
    seeds: Annotated[
        Path | None, Option(metavar="FILE", help="Rows of 'scan point' or 'scan x y z' to flood from.")
    ] = None,
    step: Annotated[float, Option(metavar="M", min=0, help="Stop at this height from a neighbour.")] = 0.03,
    rise: Annotated[float, Option(metavar="M", min=0, help="Stop at this height from the seed.")] = 0.07,
    gap: Annotated[float, Option(metavar="M", min=0, help="Stop at this distance from a neighbour.")] = 0.5,
    sensor: shared.SensorName = None,
    topic: shared.Topic = None,
) -> None:
    """Write ground labels: flooded along the rings from seed points, or with no seeds, from geometric cues.

    \b
    ringodom annotate scans --seeds seeds.txt --out scans/labels
    """
    from ringodom import open_recording
    from ringodom.pipelines.annotation import annotate_recording
    from ringodom.pipelines.common import sensor_of

    recording = open_recording(source, topic)
    count = annotate_recording(recording, sensor_of(recording, sensor), out, seeds, step=step, rise=rise, gap=gap)
    print(f"Labels of {count} scans are in {out}; see labels.png there")
