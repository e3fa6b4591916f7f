"""Plain data that can be stored and loaded without pickle.

Loading a pickle from shared storage would run whatever had been put there.
"""

from typing import Any, ClassVar, Self

import numpy as np

from fmmd_spark.core.arrays import Array


class Record:
    """The base of a class whose fields are arrays, numbers, texts, records, or lists or dicts of those."""

    _by_name: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        Record._by_name[cls.__name__] = cls

    def to_fields(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_fields(cls, **fields: Any) -> Self:
        return cls(**fields)


def flatten(value: Any, arrays: dict[str, Array], path: str = "") -> Any:
    """Give a record's outline in JSON's types, and add its arrays to `arrays` under paths such as "nodes.ids"."""
    if isinstance(value, np.ndarray):
        arrays[path] = value.ravel()
        return {"array": path, "shape": value.shape}
    if isinstance(value, Record):
        fields = {
            name: flatten(field, arrays, f"{path}.{name}".lstrip(".")) for name, field in value.to_fields().items()
        }
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"items": flatten(list(value.items()), arrays, path)}
    if isinstance(value, list | tuple):
        return [flatten(item, arrays, f"{path}.{position}") for position, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def rebuild(outline: Any, arrays: dict[str, Array]) -> Any:
    """Undo `flatten`. Tuples come back as lists."""
    if isinstance(outline, list):
        return [rebuild(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]].reshape(outline["shape"])
    if "items" in outline:
        return dict(rebuild(outline["items"], arrays))
    fields = {name: rebuild(field, arrays) for name, field in outline["fields"].items()}
    return Record._by_name[outline["record"]].from_fields(**fields)
