"""Which tests a run holds. The Makefile puts these options together."""

from collections import defaultdict

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--platform",
        choices=["local", "connect", "cluster"],
        default="local",
        help="where the `spark` fixture runs; but for local, only the tests that use it are run",
    )
    parser.addoption(
        "--interpret", action="store_true", help="let Spark interpret its plans, which is quicker on tiny tables"
    )
    parser.addoption("--seeds", type=int, help="run at most this many seeds of each test")


@pytest.hookimpl(tryfirst=True)  # so that `-m` sees the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("java")
    chosen = [item for item in items if _runs_on(item, config.option.platform)]
    if config.option.seeds:
        chosen = _with_fewer_seeds(chosen, config.option.seeds)
    config.hook.pytest_deselected(items=list(set(items) - set(chosen)))
    items[:] = chosen


def _runs_on(item, platform):
    if only_on := item.get_closest_marker("only_on"):
        return platform in only_on.args
    return platform == "local" or "spark" in item.fixturenames


def _with_fewer_seeds(items, most):
    """Evenly spread over each test's seeds."""

    def test_and_seed(item):
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        return (item.path, item.originalname), parameters.get("seed")

    seeds = defaultdict(dict)
    for test, seed in map(test_and_seed, items):
        seeds[test][seed] = None
    kept = {(test, list(own)[len(own) * step // most]) for test, own in seeds.items() for step in range(most)}
    return [item for item in items if test_and_seed(item) in kept]
