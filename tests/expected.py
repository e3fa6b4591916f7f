"""Marks for the warnings that a test's data may give cause for. Any other warning fails the test."""

import pytest


def _may_warn(start):
    return pytest.mark.filterwarnings(f"ignore:{start}:fmmd_spark.FmmdWarning")


equal_picks = _may_warn("The diversity is 0")
one_wide_feature = _may_warn("Feature .* has over 99% of the variance")
far_picks = _may_warn("At least .* picks lie far outside")
