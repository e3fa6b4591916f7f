import numpy as np

from fmmd_spark import solve

POINTS = np.random.default_rng(0).uniform(-60, 60, (600, 5))


def test_summary_has_the_counts_against_the_quotas_and_never_overstates():
    result = solve(POINTS, ["a", "b", "b"] * 200, k=6, method="breach")
    lines = [line.split() for line in result.summary().splitlines()]
    assert ["a", "200", str(result.counts["a"]), "1-3"] in lines
    assert f"at least {int(100 * result.diversity / result.upper_bound)}% of optimal" in result.summary()


def test_a_coverage_summary_speaks_only_of_the_distances_to_the_picks():
    summary = solve(range(101), k=1, objective="coverage").summary()
    assert "25 for half of the rows, 48 for 95%, and 50 for all" in summary
    assert "diversity" not in summary.lower() and "bound" not in summary


def test_the_summary_gives_the_total_time_and_no_stages():
    result = solve([0, 1, 5], k=2)
    assert f"Time          {sum(result.to_dict()['seconds'].values()):.1f} s" in result.summary().splitlines()
