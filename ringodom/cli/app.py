"""The commands, gathered."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from . import annotate, calibrate, config, export, filtering, ground, info, mapping, odometry, ros, score, simulate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    odometry.odometry,
    ground.ground,
    ros.ros,
    score.score,
    info.info,
    config.config,
    annotate.annotate,
    calibrate.calibrate,
    simulate.simulate,
    export.export,
):
    app.command()(command)
app.command("map")(mapping.build_map)
app.command("filter")(filtering.filter_cloud)
for name, does in (("train", "Train a network"), ("eval", "Evaluate a checkpoint or an exported model")):
    app.command(name, help=f"{does}. Takes Hydra overrides.")(lambda: None)  # listed here; `main` hands them to Hydra


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, show: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """LiDAR odometry and ground segmentation for spinning sensors."""
    if context.invoked_subcommand is None:
        print(version("ringodom") if show else context.get_help())


def run() -> None:
    arguments, ros_arguments = ros.split_arguments(sys.argv[1:])
    try:
        status = app(arguments, prog_name="ringodom", standalone_mode=False, obj=ros_arguments)
    except typer.Abort as error:
        raise KeyboardInterrupt from error
    except Exception as error:
        if not hasattr(error, "format_message"):  # a usage error; its class is private to some Typer releases
            raise
        print(f"error: {error.format_message()} (see --help)", file=sys.stderr)
        status = 2
    sys.exit(status)
