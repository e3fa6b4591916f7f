import pytest

from fmmd_spark import FmmdError, Quotas
from fmmd_spark.job import config


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("proportional:0.1", "Quotas.proportional(slack=0.1)"),
        ("equal", "Quotas.equal()"),
        ("1:", "Quotas.each(1, None)"),
    ],
)
def test_quota_flags(text, expected):
    assert repr(config.load(None, {"quotas": text})[0].quotas) == expected


def test_a_job_file_that_is_not_toml(tmp_path):
    (tmp_path / "job.toml").write_text("k = \N{LEFT DOUBLE QUOTATION MARK}3", encoding="utf-8")
    with pytest.raises(FmmdError, match="not valid TOML.*line 1"):
        config.load(str(tmp_path / "job.toml"), {})


def test_a_share_a_minimum_distance_and_margins(tmp_path):
    flags = {"input": "in", "features": "x"}
    assert config.load(None, flags | {"k": "0.05"})[0].k == 0.05
    assert config.load(None, flags | {"min_distance": "2.5"})[1] == []
    assert config.load(None, flags | {"quotas": "margins:0.1"})[0].quotas == Quotas.margins(slack=0.1)
    (tmp_path / "job.toml").write_text('[quotas]\nslack = 0.3\nmargins = { sex = "equal", region = "1:3" }')
    rules = {"sex": Quotas.equal(), "region": Quotas.each(1, 3)}
    assert config.load(str(tmp_path / "job.toml"), flags)[0].quotas == Quotas.margins(rules, slack=0.3)
