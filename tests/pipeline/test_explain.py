import itertools

import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests import expected
from tests.api.test_mixed_options import ROWS, Mix


def best_figure(case, objective):
    """By brute force. Higher is better."""
    if objective == "min_distance":
        return max(k for k in range(1, (case.k or ROWS) + 1) if case.best(k) >= case.least * (1 - 1e-10))
    if objective == "coverage":
        return -min(map(case.coverage, case.selections(case.k)))
    return case.best_score(case.k, 0) if objective == "score" else case.best(case.k)


@pytest.mark.parametrize("seed", range(200))
@expected.equal_picks
def test_the_figures_are_those_of_brute_force(seed):
    case = Mix(seed)
    objective = "min_distance" if case.least else case.one("diversity", "diversity", "coverage", "score")
    case.options |= {"method": "auto", "certify": None, "score": None, "spread": None}
    if objective == "coverage":
        case.options["objective"] = objective
    if objective == "score":
        case.scores = case.rng.normal(size=ROWS)
        case.options |= {"score": np.append(case.scores, [0] * case.invalid), "spread": 0}
    try:
        result = case.solve()
    except ValueError:
        return
    explanation, picks, bounds = result.explain(), result.indices.tolist(), case.bounds
    sign, close = -1 if objective == "coverage" else 1, {"rel": 1e-6, "abs": 1e-7}
    if len(picks) > 1:
        least = min(case.matrix[pair] for pair in itertools.combinations(picks, 2))
        assert set(explanation.closest) <= set(picks)
        assert case.matrix[explanation.closest] == pytest.approx(least, **close)
    for label, figure in explanation.by_label.items():
        key = label if isinstance(label, tuple) else (0, label)
        assert sum(key in case.counted[row] for row in picks) in bounds[key]
        case.bounds = bounds | {key: (0, None)}
        assert sign * figure == pytest.approx(best_figure(case, objective), **close)
    case.bounds = {}
    assert sign * explanation.without_quotas == pytest.approx(best_figure(case, objective), **close)


@pytest.mark.parametrize("rows", [5_000, 150_000])
@pytest.mark.parametrize("asked", ["diversity", "coverage", "score", "min_distance"])
def test_it_finds_the_label_that_costs_the_most(rows, asked):
    rng = np.random.default_rng(0)
    points, labels = rng.normal(size=(rows, 4)), rng.choice(["north", "south", "isle"], rows, p=[0.8, 0.19, 0.01])
    points[labels == "isle"] *= 0.1
    options = {"k": 12, "quotas": Quotas.explicit({"isle": (5, 6)})} | {
        "diversity": {},
        "coverage": {"objective": "coverage"},
        "score": {"score": np.abs(points[:, 0])},
        "min_distance": {"k": None, "min_distance": 2.5, "quotas": Quotas.explicit({"north": (0, 0)})},
    }[asked]
    result = solve(points, labels, effort="fast", **options)
    ((culprit, figure),) = result.explain().by_label.items()
    assert culprit == ("north" if asked == "min_distance" else "isle")
    assert f"The label {culprit} is at its bound" in str(result.explain())
    if asked == "coverage":
        assert result.explain().without_quotas <= figure < 0.97 * result.coverage
    else:
        own = {"diversity": 4 * result.diversity, "score": result.mean_score, "min_distance": len(result.indices)}
        assert result.explain().without_quotas >= figure > own[asked]


@pytest.mark.parametrize("seed", range(5))
def test_of_many_labels_it_tries_the_likeliest_ten(seed):
    points, labels = np.random.default_rng(seed).random((3000, 2)), np.arange(3000) % 15
    points[labels == 11] *= 0.01
    explanation = solve(points, labels, 45, quotas=Quotas.equal(), effort="fast").explain()
    assert len(explanation.by_label) == 10 and next(iter(explanation.by_label)) == 11
    assert "5 more labels" in str(explanation)


def test_the_page_shows_it_when_asked_and_the_plot_names_the_pair():
    result = solve([0, 1, 9, 20], ["<a>", "<a>", "b", "b"], 3, quotas=Quotas.explicit({"<a>": (2, 2)}))
    assert "The label &lt;a&gt; is at its bound of 2" in result.to_html(explain=True)
    assert "Without the quotas" not in result.to_html()
    legend = [text.get_text() for text in result.plot().axes[0].get_legend().texts]
    assert "closest pair: 1, the rows {} and {}".format(*result.explain().closest) in legend
