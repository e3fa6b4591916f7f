"""A run's row of the runs table, and the condition that `require` puts on it."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.core.errors import InputError, RequirementNotMet, listing
from fmmd_spark.io.delta.destination import FORMAT_VERSION, run_id_field
from fmmd_spark.pipeline.figures import FIGURES, LabelCount, jsonable
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.sql import condition

_RUN_COLUMNS = {"format_version": "int", "output": "string"}
_RUN_COLUMNS |= {name: str(figure.type) for name, figure in FIGURES.items() if figure.stored}


def run_rows(spark: SparkSession, run_id: str, facts: Mapping[str, Any] | None) -> DataFrame:
    """facts: by the names of the columns; the others are null. Without any, there is no row."""
    schema = ", ".join(f"`{name}` {kind}" for name, kind in _RUN_COLUMNS.items())
    field = run_id_field("runs")
    frame = spark.createDataFrame([] if facts is None else [_row(facts)], schema).coalesce(1)
    run_id_column = F.lit(run_id).alias(field.name, metadata=field.metadata)
    return frame.select(run_id_column, F.current_timestamp().alias("written_at"), "*")


def check_condition(spark: SparkSession, require: Any) -> None:
    """Refuse one that no run could be held to."""
    if not (isinstance(require, str) and require.strip()):
        raise InputError(f'require must be a SQL condition, such as "diversity >= 1.5", not {require!r}.')
    advice = f"It may use the columns of the runs table: {listing(_RUN_COLUMNS, len(_RUN_COLUMNS))}."
    with translate_errors(f"require={require!r} does not work", InputError, advice):
        run_rows(spark, "", None).where(condition(require)).schema  # noqa: B018 (Spark Connect analyses only when asked)


def check_met(run: DataFrame, require: str) -> None:
    with translate_errors(f"require={require!r} does not work", InputError):
        if run.where(condition(require)).collect():
            return
        row = run.collect()[0].asDict(recursive=True)
    words = {"k", *re.findall(r"\w+", require.lower())}
    figures = [f"{name} = {'null' if value is None else value}" for name, value in row.items() if name in words]
    raise RequirementNotMet(
        f"The run does not meet the requirement {require!r}. It has {', '.join(figures)}. Nothing was stored. "
        "Check the input and the quotas, or ask for less."
    )


def _row(facts: Mapping[str, Any]) -> tuple[Any, ...]:
    values = {
        "format_version": FORMAT_VERSION,
        "parameters": _json(facts["parameters"]),
        "labels": [(_name(x), x.rows, x.count, x.lower, x.upper) for x in facts.get("labels", [])],
        "repairs": facts.get("repairs", []),
    }
    return tuple(values.get(name, facts.get(name)) for name in _RUN_COLUMNS)


def _name(entry: LabelCount) -> str:
    """A label as JSON; a margin as an object with its column's name."""
    return _json(entry.label if entry.column is None else {entry.column: entry.label})


def _json(value: Any) -> str:
    return json.dumps(jsonable(value), ensure_ascii=False)
