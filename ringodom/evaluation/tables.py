"""Results as Markdown tables, which read well in a terminal too."""

from collections.abc import Mapping, Sequence
from typing import Any

from .ground import RANGES

_ODOMETRY = {
    "length_m": ("path (m)", 1),
    "translation_percent": ("KITTI (%)", 3),
    "rotation_deg_per_100m": ("KITTI (°/100 m)", 3),
    "short_translation_percent": ("short (%)", 3),
    "short_rotation_deg_per_100m": ("short (°/100 m)", 3),
    "ate_rmse_m": ("ATE (m)", 4),
    "rpe_translation_rmse_m": ("RPE (m)", 4),
    "rpe_rotation_rmse_deg": ("RPE (°)", 4),
}
_GROUND = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "iou": "IoU",
    "average_precision": "AP",
    "best_f": "best F",
}


def number(value: float | None, digits: int) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(len(row[k]) for row in cells) for k in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def odometry_table(scores: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [
        [name, *(number(s.get(key), digits) for key, (_, digits) in _ODOMETRY.items())] for name, s in scores.items()
    ]
    notes = [f"{name}: {note}" for name, s in scores.items() for note in s.get("notes", ())]
    return "\n".join([table(["", *(title for title, _ in _ODOMETRY.values())], rows), *([""] if notes else []), *notes])


def ground_table(scores: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [
        [name, ranges.replace("_", " "), *(number(summary[ranges][key], 4) for key in _GROUND)]
        for name, summary in scores.items()
        for ranges in RANGES
    ]
    return table(["", "points", *_GROUND.values()], rows)
