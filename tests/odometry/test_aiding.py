"""GNSS and the accelerometer in whole runs of odometry. Their filters are tested in tests/navigation."""

import pytest
from tracking import run

from ringodom import Odometry, RingodomError
from ringodom.navigation.gnss import Gnss


def test_only_the_position_prior_lets_fixes_pull_at_the_fit(drive, scans):
    fixes = drive.gnss(0.02)
    gnss = Gnss(fixes[:, 0], fixes[:, 1:4], fixes[:, 4])
    alone, fused, pulled = (
        [step.confidence for step in run(scans[:10], **options).steps]
        for options in ({}, {"gnss": gnss}, {"gnss": gnss, "priors": ["position"]})
    )
    assert alone == fused != pulled
    with pytest.raises(RingodomError, match="needs a GNSS log"):
        Odometry(priors=["position"])
