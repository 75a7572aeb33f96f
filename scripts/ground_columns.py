"""Give a trained ground network another number of columns, as a checkpoint for `train init=` or `export`.

    python scripts/ground_columns.py ground.onnx 208 start.ckpt

The network is all convolutions, so its weights fit any width. Its time falls with the columns, and after a large
cut it needs a short training to regain its accuracy.
"""

import argparse
from pathlib import Path

import torch

from ringodom.inference.model import model_path
from ringodom.scan.encoder import ENCODING_VERSION
from ringodom.training.checkpoint import FORMAT_VERSION  # noqa: TID251
from ringodom.training.recover import recover  # noqa: TID251


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=model_path)
    parser.add_argument("columns", type=int)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    trained = recover(arguments.model)
    network = trained.config["model"]["network"] | {"columns": arguments.columns}
    description = {"format_version": FORMAT_VERSION, "encoding_version": ENCODING_VERSION, "run": trained.run}
    description |= {"config": {"model": {"network": network}}, "sensor": trained.sensor.to_dict()}
    weights = {f"network.{name}": value for name, value in trained.network.state_dict().items()}
    torch.save({"ringodom": description, "state_dict": weights}, arguments.out)


if __name__ == "__main__":
    main()
