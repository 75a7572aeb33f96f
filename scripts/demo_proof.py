"""The end of `make demo`: compare two evaluations of one network, and fail unless training has halved its error.

python scripts/demo_proof.py BEFORE/metrics.json AFTER/metrics.json
"""

import json
import sys
from pathlib import Path


def main(before_file: str, after_file: str) -> None:
    (before,) = json.loads(Path(before_file).read_text())["sequences"].values()
    (after,) = json.loads(Path(after_file).read_text())["sequences"].values()
    print("The mean error of a step's rotation, on a simulated drive that was not trained on:")
    print(f"  before training                {before['step_error_deg']:.3f}°")
    print(f"  the drive's own mean rotation  {after['mean_motion_error_deg']:.3f}°")
    print(f"  after training                 {after['step_error_deg']:.3f}°")
    if not after["step_error_deg"] <= min(before["step_error_deg"], after["mean_motion_error_deg"]) / 2:
        sys.exit("error: training did not halve the error")


if __name__ == "__main__":
    main(*sys.argv[1:])
