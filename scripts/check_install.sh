#!/usr/bin/env bash
# Install the committed tree outside the checkout, as a wheel and from a git URL, and use it there.
# Without the extra, odometry must run with no PyTorch. With [train], so must train, eval and export.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export RINGODOM_CACHE="$scratch/cache"
export RINGODOM_BUILD_KERNELS=0 # check_robot_install.sh tries those

python3 -m venv env
env/bin/pip wheel --quiet --no-deps "git+file://$project"
wheel=$(echo ringodom-*.whl)
env/bin/pip install --quiet "./$wheel"
env/bin/python -c "from importlib.util import find_spec as f; assert not any(map(f, ['torch', 'models', 'datasets']))"
env/bin/ringodom simulate kitti --sensor vlp-16 --length 20 --no-stops
env/bin/ringodom odometry kitti --out odometry

env/bin/pip uninstall --quiet --yes ringodom
env/bin/pip install --quiet -c "$project/constraints.txt" "ringodom[train] @ git+file://localhost$project"
data=(data=kitti data.root=kitti "data.train=[simulated/1/vlp-16/10]" "data.val=['00']" "data.test=['00']")
env/bin/ringodom train "${data[@]}" trainer.max_steps=5 out=run
env/bin/ringodom eval "${data[@]}" checkpoint=run/checkpoints/best.ckpt out=eval
env/bin/ringodom export run/checkpoints/best.ckpt --out model.onnx
echo "Both installs work."
