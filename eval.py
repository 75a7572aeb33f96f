"""Evaluate a network. `python eval.py --help` lists the config groups and their keys."""

from ringodom.errors import reported, require

if __name__ == "__main__":
    with reported():
        entry = require("ringodom.training.entry", "train")
    entry.evaluate()
