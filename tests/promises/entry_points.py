"""The entry points behind one interface. Each is asked for k rows, and every table has a column `g` with one value."""

import contextlib
import io
import json
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmmd_spark import select, select_each, thin
from fmmd_spark.job import cli


@dataclass(frozen=True)
class Entry:
    name: str
    call: Any  # a function, or the command of a job
    own: dict = field(default_factory=dict)  # the options that it always needs
    takes_scratch: bool = False
    needs_scratch: bool = False  # where nothing can be cached
    spark: Any = None
    folder: Path | None = None

    def __str__(self):
        return self.name

    def at(self, spark, folder, can_cache):
        own = self.own
        if self.needs_scratch and not can_cache:
            own = own | {"scratch": str(folder / "scratch")}
        return replace(self, spark=spark, folder=folder, own=own)

    @property
    def least_distance(self):
        """Its key in `to_dict`."""
        return "min_distance" if "thin" in self.name else "diversity"

    def new_path(self):
        return str(self.folder / uuid.uuid4().hex)


class Function(Entry):
    def __call__(self, data, **options):
        return self.call(data, **self.own | options)

    def facts(self, data, **options):
        return self(data, **options).to_dict()

    def picks(self, data, **options):
        """The rows, and `to_dict()`."""
        result = self(data, **options)
        facts = result.to_dict()
        return result.rows.collect(), facts


class Job(Entry):
    def __call__(self, data, **options):
        """What `--json` prints. Explicit quotas are given as a dict."""
        if not isinstance(data, str):
            data.write.parquet(data := self.new_path())
        settings = self.own | options | {"input": data, "json": True}
        bounds = settings.pop("bounds", {})
        lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
        lines += [f"quotas.explicit.{json.dumps(str(label))} = {list(pair)}" for label, pair in bounds.items()]
        Path(file := self.new_path()).write_text("\n".join(lines))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.task([self.call, file])
        return json.loads(printed.getvalue())

    facts = __call__

    def picks(self, data, quotas=None, **options):
        output = self.new_path()
        facts = self(data, output=output, bounds=dict(quotas._named) if quotas else {}, **options)
        return self.spark.read.format("delta").load(output).collect(), facts


FUNCTIONS = [
    Function("select", select),
    Function("select_each", select_each, {"by": "g"}, takes_scratch=True),
    Function("thin", thin, takes_scratch=True, needs_scratch=True),
]
JOBS = [
    Job("job", "run"),
    Job("job by group", "run", {"by": "g"}, takes_scratch=True),
    Job("job that thins", "thin", takes_scratch=True, needs_scratch=True),
]
