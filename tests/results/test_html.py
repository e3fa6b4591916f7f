import numpy as np

from fmmd_spark import Quotas, solve

POINTS = np.random.default_rng(0).uniform(-60, 60, (600, 5))
HOSTILE = "<script>$\\x^{$\x1b"


def test_users_text_stays_text():
    result = solve(POINTS, [HOSTILE, "_b"] * 300, k=4, method="breach")
    for page in (result._repr_html_(), result.to_html()):
        assert "&lt;script&gt;" in page
        assert "<script" not in page
    assert "\x1b" not in result.summary()
    assert 'src="data:image/png;base64,' in page
    assert "http" not in page.split("base64,")[0] + page.rsplit("<div", 1)[1]


def test_an_explanation_shows_as_html():
    result = solve([0, 1, 9], ["a", "<b>", "a"], k=2, quotas=Quotas.each(1, 1))
    assert "of these: &lt;b&gt;, a.</p>" in result.explain()._repr_html_()
