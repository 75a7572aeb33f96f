"""Which scans a network has seen. They are known by their files' fingerprints, whatever they are called."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Record = dict[str, Any]  # of one recording: name, split, and its scans' fingerprints
_USES = {"train": "trained", "val": "validated"}


def record_of(sequence: Any, split: str) -> Record:
    """A record goes into exported models, so it holds no path."""
    name = sequence.name if sequence.name.startswith("simulated/") else Path(sequence.name).name
    return {"name": name, "split": split, "scans": " ".join(sorted(sequence.fingerprints))}


def merged(*lists: list[Record]) -> list[Record]:
    return list({tuple(record.values()): record for records in lists for record in records}.values())


def earlier_uses(sequence: Any, records: list[Record]) -> Iterator[str]:
    """For each way in which the records' network has used scans of the sequence, a phrase that says so."""
    for split, use in _USES.items():
        scans = {scan for record in records if record["split"] == split for scan in record.get("scans", "").split()}
        names = {record["name"] for record in records if record["split"] == split and "scans" not in record}
        if shared := len(scans & sequence.fingerprints):
            yield f"was {use} on {shared} of the {len(sequence)} scans of {sequence.name}"
        elif sequence.name in names:
            yield f"was {use} on a recording called {sequence.name}"


def records_by_name(config: dict[str, Any]) -> list[Record]:
    """What an older checkpoint, which has no fingerprints, says of its data."""
    records = []
    for split in _USES:
        names = config.get("data", {}).get(split) or []
        for name in names if isinstance(names, list) else [names]:
            name = f"{name:02d}" if isinstance(name, int) else str(name)
            if re.fullmatch(r"\d+|simulated/.*", name):
                records.append({"name": name, "split": split})
    return records
