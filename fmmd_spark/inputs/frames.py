"""Frames and columns of other libraries. Any that offers Arrow's interface becomes Arrow, and nothing behind knows."""

import importlib.util
from typing import Any

import numpy as np

from fmmd_spark.core.errors import InputError, SetupError
from fmmd_spark.inputs.fields import SAMPLE_ROWS
from fmmd_spark.inputs.names import folded

_MOST_BITS = 2**14  # a longer bit vector, such as an unfolded fingerprint, becomes a set


def is_pandas(data: Any) -> bool:
    """Tell whether this is a pandas object, or one of a subclass such as GeoPandas'."""
    return any(kind.__module__.partition(".")[0] == "pandas" for kind in type(data).__mro__)


def offers_arrow(data: Any) -> bool:
    """Tell whether data offers Arrow's interface, and is neither pandas' nor Spark's. Refuse what almost does."""
    kind = type(data)
    library = kind.__module__.partition(".")[0]
    if library == "datasets":
        call = 'dataset["train"]' if isinstance(data, dict) else "dataset"
        raise InputError(f"This is a Hugging Face {kind.__name__}. Convert it first: {call}.to_pandas().")
    if library == "polars" and kind.__name__ == "LazyFrame":
        raise InputError("This is a Polars LazyFrame. Evaluate it first: frame.collect().")
    if is_pandas(data) or library == "pyspark":
        return False
    is_chunked = library == "pyarrow" and kind.__name__ == "ChunkedArray"  # older releases give it no interface
    return is_chunked or hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__arrow_c_array__")


def in_arrow(data: Any) -> Any:
    """A table; or for a single column, an array."""
    import pyarrow as pa

    if isinstance(data, pa.Table | pa.Array | pa.ChunkedArray):
        return data
    try:
        return pa.table(data)
    except pa.ArrowInvalid:  # its items are no rows
        return pa.chunked_array(data) if hasattr(data, "__arrow_c_stream__") else pa.array(data)


def as_pandas(data: Any) -> Any:
    """Convert whatever offers Arrow's interface, for a run in memory. Anything else stays as it is."""
    if not offers_arrow(data):
        return data
    if missing := [name for name in ("pyarrow", "pandas") if importlib.util.find_spec(name) is None]:
        raise SetupError(
            f"Reading a {type(data).__name__} needs {' and '.join(missing)}. Install that; or if it holds only "
            "numbers, give its to_numpy()."
        )
    converted = in_arrow(data).to_pandas(integer_object_nulls=True)
    return converted if converted.ndim == 2 else converted.rename(getattr(data, "name", None) or None)


def index_names(data: Any) -> list[Any]:
    """Name the levels of a pandas frame's index that are data: those that have a name, and are no column as well."""
    if not (is_pandas(data) and data.ndim == 2):
        return []
    columns = {folded(str(name)) for name in data.columns}
    return [name for name in data.index.names if name is not None and folded(str(name)) not in columns]


def with_index(frame: Any) -> Any:
    """Give a pandas frame with its named index as the first columns."""
    return frame.reset_index(names) if (names := index_names(frame)) else frame


def for_arrow(column: Any) -> Any:
    """Convert a pandas column of objects that Spark has no type for: shapes, bands as from `cut`, or bit vectors."""
    if hasattr(column, "to_wkb"):
        return column.to_wkb()
    if str(getattr(column.dtype, "categories", column).dtype).startswith(("interval", "period")):
        return column.astype(str).where(column.notna(), None)
    return with_bit_rows(column)


def with_bit_rows(cells: Any) -> Any:
    """Convert a list or a column of RDKit's bit vectors. Anything else stays as it is."""
    shape = getattr(cells, "shape", ())
    is_column = bool(shape) and shape[1:] in ((), (1,))
    if not (is_column or isinstance(cells, list | tuple)):
        return cells
    first = getattr(cells, "iloc", cells)[:SAMPLE_ROWS]  # a whole column of times or categories is slow to make objects
    if not any(hasattr(cell, "GetOnBits") for cell in (np.ravel(first) if is_column else first)):
        return cells
    return np.fromiter(map(_bit_row, np.ravel(cells) if is_column else cells), object)


def _bit_row(vector: Any) -> Any:
    if not hasattr(vector, "GetOnBits"):
        return None
    if len(vector) > _MOST_BITS:
        return set(vector.GetOnBits())
    bits = np.zeros(len(vector), bool)
    bits[list(vector.GetOnBits())] = True
    return bits


def columns_of(frame: Any) -> dict[str, list[Any]] | None:
    """Read every column of a small frame of any library; None if this is no frame."""
    if hasattr(type(frame), "mapInArrow"):
        rows = frame.collect()
        return {name: [row[place] for row in rows] for place, name in enumerate(frame.columns)}
    if is_pandas(frame) and frame.ndim == 2:
        return {str(name): column.tolist() for name, column in with_index(frame).items()}
    if offers_arrow(frame) and hasattr(table := in_arrow(frame), "columns"):
        return table.to_pydict()
    return None
