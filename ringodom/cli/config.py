"""ringodom config"""

from . import shared


def config(file: shared.ConfigFile = None) -> None:
    """Print every setting as commented YAML: the defaults, or what a file makes of them.

    \b
    ringodom config > robot.yaml
    ringodom odometry INPUT --out runs/path --config robot.yaml
    """
    from ringodom.config.loading import load_config
    from ringodom.config.printing import commented_yaml

    print(commented_yaml(load_config(file)), end="")
