"""One expression for many columns.

Spark compiles an expression for each column, which is quickest for a few and takes minutes for thousands. So many
columns go into an array, for whose elements it interprets the expression.
"""

from collections.abc import Callable, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.spark.names import literal

MANY = 50


def array_of(expressions: Sequence[str]) -> Column:
    """Make an array of SQL expressions, as building each Column would take several calls to the JVM."""
    return F.expr(f"array({', '.join(expressions)})")


def rewritten(frame: DataFrame, names: dict[str, str], rewrite: Callable[[Column, Column], Column]) -> DataFrame:
    """Rewrite some columns, each from its value and the user's name for it. The frame's own names are plain."""
    if not names:
        return frame
    if len(names) <= MANY:
        return frame.withColumns(
            {column_name: rewrite(F.col(column_name), F.lit(name)) for column_name, name in names.items()}
        )
    titles = array_of([literal(name) for name in names.values()])
    places = {column_name: i for i, column_name in enumerate(names)}
    cells = F.transform(array_of(list(names)), lambda value, place: rewrite(value, titles[place]))
    return frame.select("*", cells.alias("cells")).selectExpr(
        *(
            f"cells[{places[column_name]}] AS {column_name}" if column_name in places else column_name
            for column_name in frame.columns
        )
    )
