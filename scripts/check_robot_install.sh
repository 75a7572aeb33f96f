#!/usr/bin/env bash
# Install the committed tree as a robot with ROS 2 has it, and use it there:
#
#     scripts/check_robot_install.sh PYTHON    # the oldest that is supported, 3.10
#
# NumPy 1.26 is there first and must stay. The user has no home and cannot write to the install. The first run must
# find nearly all its kernels in the wheel. Under root, it also has no network.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

"$1" -m venv env
env/bin/pip install --quiet 'numpy==1.26.*'
env/bin/pip wheel --quiet --no-deps "git+file://$project"
env/bin/pip install --quiet ./ringodom-*.whl
env/bin/python -c "import numpy, importlib.util as u; assert numpy.__version__[:4] == '1.26' and not u.find_spec('cv2')"

# A box on a floor, seen by 32 beams that move 0.2 m a scan.
mkdir scans work
env/bin/python - <<'PYTHON'
import numpy as np

azimuth, elevation = np.meshgrid((np.arange(900) + 0.5) * np.pi / 450, np.radians(np.linspace(10, -30, 32)))
rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=-1).reshape(-1, 3)
for index in range(5):
    walls = np.where(rays > 0, [12, 6, 3], [-9, -5, -1.7]) - [0.2 * index, 0, 0]
    np.save(f"scans/{index}.npy", rays * np.abs(walls / rays).min(axis=1, keepdims=True))
PYTHON
chmod -R a+rX,a-w .
chmod a+w work

as_user=(env -i HOME=/nonexistent TMPDIR="$scratch/work" LANG=C.UTF-8)
if [ "$(id -u)" = 0 ]; then # root could write anywhere
  as_user=(unshare --net setpriv --reuid=65534 --regid=65534 --clear-groups "${as_user[@]}")
fi
for command in odometry ground; do
  start=$SECONDS
  "${as_user[@]}" env/bin/ringodom "$command" scans --out "work/$command"
  echo "The first run of $command took $((SECONDS - start)) s."
done
compiled=$(find work -path 'work/ringodom-*' -type f | wc -l)
if [ "$compiled" -gt 5 ]; then # each takes about a second
  echo "error: the wheel lacks $compiled kernels that a first run needs; see ringodom/warmup.py" >&2
  exit 1
fi
env/bin/python - <<'PYTHON'
import numpy as np

assert np.allclose(np.load("work/odometry/poses.npy")[-1, :3, 3], (0.8, 0, 0), atol=0.02)
assert np.mean(np.load("work/ground/masks/0.npy") == (np.load("scans/0.npy")[:, 2] < -1.69)) > 0.97
PYTHON
echo "The robot's install works."
