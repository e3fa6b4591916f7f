"""The public signatures and the reference page say what the table of options says."""

import inspect
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from fmmd_spark import FmmdWarning, select, select_each, solve, solve_graph, thin
from fmmd_spark.job.config import KEYS
from fmmd_spark.objectives import OBJECTIVES, options_refused_by
from fmmd_spark.pipeline.options import Options, TableOptions

TABLE = TableOptions.table()
INPUTS = {"df", "points", "graph", "label", "weight", "avoid", "exclude"}
NOT_FOR_GRAPHS = {
    "metric",
    "scale",
    "categories",
    "lists",
    "score",
    "spread",
    "outliers",
    "on_invalid",
    "max_similarity",
}
OFFERED = {
    select: set(TABLE) - {"by", "scratch"},
    select_each: set(TABLE),
    thin: set(TABLE) - options_refused_by("thin"),
    solve: set(Options.table()) | {"labels", "keep"},
    solve_graph: set(Options.table()) - NOT_FOR_GRAPHS | {"keep"},
}


@pytest.mark.parametrize("function", OFFERED, ids=lambda function: function.__name__)
def test_a_signature_has_the_tables_options_and_defaults(function):
    parameters = inspect.signature(function).parameters
    assert set(parameters) - INPUTS == OFFERED[function]
    for name in OFFERED[function] - ({"features"} if function is thin else {"by"}):
        assert parameters[name].default == TABLE[name].default, name
        assert f"\n{name}:" in function.__doc__


@pytest.mark.parametrize("name", TABLE)
def test_the_reference_has_each_option_with_its_default_and_choices(name):
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text()
    _, default, meaning = re.search(rf"^\| ([^|]*`{name}`[^|]*) \| ([^|]*) \|(.*)", page, re.MULTILINE).groups()
    option = TABLE[name]
    if option.default not in (None, ()):
        assert default.strip("`") == str(option.default)
    assert [choice for choice in option.allowed.choices if f"`{choice}`" not in default + meaning] == []


def test_every_objective_can_be_asked_for_and_takes_only_real_options():
    assert {kind.name for kind in OBJECTIVES} == set(TABLE["objective"].allowed.choices)
    assert {name for kind in OBJECTIVES for name in kind.asked_by | kind.takes} <= set(KEYS)


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve([0, 0, 0], k=2)
    assert [(own.category, own.filename) for own in caught] == [(FmmdWarning, __file__)]


def test_select_reads_a_file_with_the_jobs_options(spark, tmp_path):
    path = tmp_path / "people.txt"
    path.write_bytes("nom~âge~né\nZoé~1,250~01/02/2020\nRené~2,500~03/02/2020\nÈve~9,000~04/02/2020\n".encode("cp1252"))
    reading = {"format": "csv", "delimiter": "~", "encoding": "windows-1252", "decimal": ","}
    result = select(path, 2, "âge", id_col="nom", where="nom != 'Ève'", **reading)
    assert (sorted(result.to_dict()["ids"]), result.diversity) == (["René", "Zoé"], 1.25)
    assert select(path, 2, "né", date_format="dd/mm/yyyy", **reading).diversity == 3


@pytest.mark.connect
def test_where_filters_a_frame_too(spark):
    frame = pd.DataFrame({"x": [0, 1, 5, 50], "g": "a"})
    assert select(frame, 2, "x", where="x < 10").diversity == 5
    assert select_each(spark.createDataFrame(frame), "g", 2, "x", where="x < 10").to_dict()["diversity"] == 5
