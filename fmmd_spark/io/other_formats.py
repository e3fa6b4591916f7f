"""The formats that Spark cannot read, each with the line that turns it into one that it can."""

from pathlib import PurePosixPath
from urllib.parse import unquote

from fmmd_spark.core.errors import InputError
from fmmd_spark.io.locations import Location

_ARROW = "an Arrow IPC file", "pandas.read_feather({})"
_EXCEL = "an Excel workbook", "pandas.read_excel({})"
_OTHERS = {
    ".npy": ("a NumPy array", 'pandas.DataFrame({{"vector": list(numpy.load({}))}})'),
    ".geojson": ("GeoJSON", "geopandas.read_file({})"),
    **dict.fromkeys([".xlsx", ".xls"], _EXCEL),
    **dict.fromkeys([".arrow", ".feather", ".ipc"], _ARROW),
    ".arrows": ("an Arrow IPC stream", "pyarrow.ipc.open_stream({}).read_pandas()"),
}


def refuse_other_formats(location: Location, files: list[str]) -> None:
    for file in files:
        suffix = PurePosixPath(file).suffix.lower()
        if suffix in _OTHERS:
            name, load = _OTHERS[suffix]
            path = location.text if location.text.lower().endswith(suffix) else unquote(file)
            raise InputError(
                f"{path} is {name}, which Spark cannot read. Convert it in Python: "
                f'{load.format(repr(path))}.to_parquet("rows.parquet")'
            )
