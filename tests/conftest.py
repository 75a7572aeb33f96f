import os
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ringodom.scan.profiles import PROFILES
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """No test touches the user's cache, W&B account or screen."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("RINGODOM_CACHE", "WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(home / name))
        patch.setenv("NETRC", str(home / "netrc"))
        for name in ("WANDB_API_KEY", "DISPLAY", "WAYLAND_DISPLAY"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session")
def real():
    if not os.environ.get("RINGODOM_TEST_DATA"):
        pytest.skip("RINGODOM_TEST_DATA does not point at the real recordings")
    return Path(os.environ["RINGODOM_TEST_DATA"])


@pytest.fixture(scope="session")
def drive():
    """Simulated: 30 m in a bend, with KITTI's beams and traffic."""
    return Drive(Scenario(seed=21, length=30, speed=16, stops=False), replace(PROFILES["kitti"], firings=1200))


@pytest.fixture(scope="session")
def labelled(drive):
    return [drive.scan(index) for index in range(len(drive))]


@pytest.fixture(scope="session")
def scans(labelled):
    return [scan for scan, _ in labelled]


@pytest.fixture(scope="session")
def kitti(tmp_path_factory):
    """Simulated sequences 00, 01 and 04 in KITTI's layout. Copy it before changing it."""
    root = tmp_path_factory.mktemp("kitti")
    for name, length in (("00", 5), ("01", 8), ("04", 14)):
        scenario = Scenario(seed=300 + int(name), length=length, speed=16, stops=False)
        Drive(scenario, replace(PROFILES["kitti"], firings=900)).write(root, name)
    return root
