"""Train the shipped weights, or the thesis's networks at the size that the docs report, and export them.

    python scripts/retrain.py KITTI --out runs/models motion rotation ground --install
    python scripts/retrain.py KITTI --out runs/models baselines

KITTI holds sequences/ and poses/, with the raw drives in kitti_raw beside it, and for the odometry networks the KIT
loop in kit. A run that was stopped goes on.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from ringodom.inference.model import SHIPPED

_SHIPPED = {
    "motion": "shipped_motion",
    "rotation": "shipped_classifier",
    "ground": "shipped_ground_all",
    "regression": "shipped_regression_end",
    "shipped_l05_deconv": "shipped_l05_deconv",  # l05_deconv is the baseline that starts from automatic labels
}
_LABELLED = "['00','01','02','03','05','07']"
_UNLABELLED = "['00','01','02','03','05','07','0013','0018','0032','0048','0060','0064']"
_GROUND_STEPS = {"l05_deconv": 700, "l04_conv_dec": 700, "l03_deconv_inc": 700, "l03_deconv_inc_multich": 360}


def recipes(out: Path) -> dict[str, list[str]]:
    """Hydra's overrides for each model, in an order that has each pretraining before its fine-tuning."""
    table = {"ground_left_out": ["experiment=shipped_ground"], "regression_start": ["experiment=shipped_regression"]}
    table |= {name: [f"experiment={experiment}"] for name, experiment in _SHIPPED.items()}
    table["ground"].append(f"init={out / 'ground_left_out' / 'checkpoints' / 'last.ckpt'}")
    table["regression"].append(f"init={out / 'regression_start' / 'checkpoints' / 'last.ckpt'}")
    common = ["data=kitti", "data.val=['06']", "data.test=['04']", "data.epoch_steps=1000"]
    for previous in (3, 5):
        table[f"regression_n{previous}"] = [
            "experiment=regression_history",
            "init=shipped/regression",
            f"model.network.previous={previous}",
        ]
    table["motion_untrained"] = [*table["motion"], "model.optimizer.lr=0", "trainer.max_steps=30"]
    for model, steps in _GROUND_STEPS.items():
        ground = [f"model={model}", *common, "model.optimizer.lr=0.001"]
        start = out / f"{model}_automatic" / "checkpoints" / "last.ckpt"
        automatic = ["data.samples.labels=automatic", f"data.train={_UNLABELLED}", f"trainer.max_steps={steps // 3}"]
        labelled = [*ground, f"data.train={_LABELLED}", f"trainer.max_steps={steps - steps // 3}"]
        table |= {f"{model}_automatic": [*ground, *automatic], model: [*labelled, f"init={start}"]}
        table |= {f"{model}_no_pretraining": labelled} if model == "l05_deconv" else {}
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kitti", type=Path)
    parser.add_argument("names", nargs="+", choices=[*recipes(Path()), "baselines"], metavar="NAME")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--install", action="store_true", help="replace the shipped weights")
    arguments = parser.parse_intermixed_args()
    command = [sys.executable, "-m", "ringodom"]
    for name, overrides in recipes(arguments.out).items():
        is_baseline = name not in (*_SHIPPED, "regression_start")
        if name not in arguments.names and not (is_baseline and "baselines" in arguments.names):
            continue
        run = arguments.out / name
        model = arguments.out / f"{name}.onnx"
        if not model.exists():
            places = [f"data.root={arguments.kitti}", f"out={run}", f"threads={arguments.threads or 'null'}"]
            subprocess.run([*command, "train", *overrides, *places, "resume=auto", "logger=csv"], check=True)
            subprocess.run([*command, "export", run / "checkpoints" / "last.ckpt", "--out", model], check=True)
        if arguments.install and name in _SHIPPED:
            shutil.copyfile(model, SHIPPED / model.name.removeprefix("shipped_"))


if __name__ == "__main__":
    main()
