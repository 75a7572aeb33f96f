"""`run.json`: which code ran on which recordings, and how that ended."""

import json
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.utilities.exceptions import SIGTERMException

from ringodom.errors import RingodomError, first_line
from ringodom.files import write_json

from . import loggers


@contextmanager
def recorded(trainer: Trainer, out: Path, run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Keep the record and W&B true to how the run ends. What is put into the dictionary is recorded with a finish."""
    path = out / "run.json"
    recordings = [
        {"name": record["name"], "split": record["split"], "scans": len(record.get("scans", "").split())}
        for record in run["recordings"]
    ]

    def write(status: str, **details: Any) -> None:
        if trainer.is_global_zero or status == "crashed":
            ending = {"status": status, "steps": trainer.global_step} | details
            write_json(path, ending | run | {"recordings": recordings})

    write("running")
    usual_handler = signal.getsignal(signal.SIGINT)
    results: dict[str, Any] = {}
    exit_code = 1
    try:
        yield results
        write("finished", **results)
        exit_code = 0
    except (KeyboardInterrupt, SystemExit) as stop:  # Lightning turns Ctrl-C and SIGTERM into SystemExit
        write("interrupted")
        if isinstance(stop.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, usual_handler)
            raise KeyboardInterrupt from None
        if isinstance(stop, SIGTERMException):  # which would exit with 0
            raise SystemExit(128 + signal.SIGTERM) from None
        raise
    except Exception as error:
        # When one process fails, the others fail on its closed connection. The first error is the cause.
        earlier = json.loads(path.read_text()) if trainer.world_size > 1 and path.exists() else {}
        if earlier.get("status") == "crashed":
            raise RingodomError(f"the process of rank {earlier['rank']} failed: {earlier['error']}") from error
        write("crashed", error=f"{type(error).__name__}: {first_line(error)}", rank=trainer.global_rank)
        raise
    finally:
        loggers.finish(trainer.loggers, exit_code)


def code_version() -> dict[str, str | None]:
    """The package's version and, where it runs from a Git checkout, the commit; `-dirty` marks uncommitted changes."""
    source = Path(__file__)

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(source.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")  # an installed copy may lie inside someone else's repository
        commit = git("describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")
    except (OSError, subprocess.CalledProcessError):
        commit = None
    return {"version": version("ringodom"), "commit": commit}
