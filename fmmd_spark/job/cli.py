"""The `fmmd` command, and the same as a Databricks wheel task."""

import argparse
import io
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NoReturn

from fmmd_spark.core.errors import FmmdError, FmmdWarning, InputError, RequirementNotMet, raise_all, without_secrets
from fmmd_spark.core.stages import log
from fmmd_spark.job import config
from fmmd_spark.objectives import options_refused_by
from fmmd_spark.pipeline.figures import jsonable
from fmmd_spark.pipeline.options import Option, help_for, instead_of
from fmmd_spark.results.result import Result
from fmmd_spark.spark.session import require_spark

CENSUS_ROWS = 2_426_116
_DEMO_OUTPUT = "out/demo"
_IDS_SHOWN = 50
_FIRST_FLAGS = "input", "features", "labels", "k", "objective", "quotas", "output"  # in the help
_RESEARCH_FLAGS = "method", "eps", "repetitions"


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for a mistake in the job or its data, 3 if `require` is not met, or else 1."""
    try:
        task(argv)
    except FmmdError as error:
        print(f"fmmd: error: {error}", file=sys.stderr)
        return 3 if isinstance(error, RequirementNotMet) else 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("fmmd: interrupted", file=sys.stderr)
        return 130
    return 0


def task(argv: Sequence[str] | None = None) -> None:
    """Returns on success and raises on failure. Under Databricks' IPython even SystemExit(0) is a failure."""
    words = list(sys.argv[1:] if argv is None else argv)
    # Databricks' named parameters are flags only, with no place for a command.
    if words and words[0].startswith("--") and words[0] != "--help":
        words.insert(0, "run")
    known, unknown = _parser().parse_known_args(words)
    flags = vars(known)
    names = [_flag(name) for name in config.KEYS]
    raise_all(
        [f"{word} is not an option.{instead_of(word.split('=')[0], names)}" for word in unknown if word[:2] == "--"]
    )
    if unknown:
        raise InputError(f"Unexpected arguments: {' '.join(unknown)}. Lists take commas and no spaces: a,b,c.")
    with _progress():
        if (command := flags.pop("command")) == "demo":
            _demo(flags)
        else:
            _run(flags, "thin" if command == "thin" else "select")


def thin_task() -> None:
    """Do as `task` for `fmmd thin`, as Databricks' named parameters cannot name a command."""
    task(["thin", *sys.argv[1:]])


def _run(flags: dict[str, Any], command: str) -> None:
    job, errors = config.load(flags.pop("job", None), flags, command)
    require_spark()
    from fmmd_spark.job.run import run_job

    try:
        result, run_id = run_job(job, errors)
    except RequirementNotMet as error:
        _show(job, error.result, None, "Not stored: the requirement is not met.")
        raise
    _show(job, result, run_id, "" if job.dry_run else without_secrets(_what_was_saved(job, run_id)))


def _what_was_saved(job: config.Job, run_id: str | None) -> str:
    places = {
        "The dropped rows are": job.dropped_output,
        "Every row and its nearest pick are": job.assigned_output,
        "The picks are": job.export,
        "The report is": job.report,
    }
    stored = f"Stored in {job.output} as run {run_id!r}."
    if run_id is None:
        stored = "No table was written, as there is no --output."
    return " ".join([stored, *(f"{what} in {place}." for what, place in places.items() if place)])


def _show(job: config.Job, result: Result, run_id: str | None, ending: str) -> None:
    explanation = result.explain() if job.explain and hasattr(result, "explain") else None
    if job.json:
        facts = result.to_dict()
        for warning in facts["warnings"]:
            log.warning("warning: %s", warning)
        if run_id is not None:
            facts |= {"run_id": run_id, "output": without_secrets(str(job.output))}
        if explanation is not None:
            facts["explanation"] = explanation.to_dict()
        _print(json.dumps(facts))
        return
    parts = [result.summary(), "" if explanation is None else str(explanation)]
    if (every_id := result._figures.get("ids")) is not None:
        ids = json.dumps(jsonable(every_id[:_IDS_SHOWN]), ensure_ascii=False)[1:-1]
        parts.append(f"Ids: {ids}, ..." if len(every_id) > _IDS_SHOWN else f"Ids: {ids}")
    _print("\n\n".join(filter(None, [*parts, ending])))


def _print(text: str) -> None:
    """A reader that has seen enough, as `head` may have, is no failure of the job."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # as Python flushes it again at its exit


def _demo(flags: dict[str, Any]) -> None:
    require_spark()
    from fmmd_spark.job.demo import demo

    with redirect_stdout(io.StringIO()) as printed:
        demo(flags.get("rows", CENSUS_ROWS), flags.get("output", _DEMO_OUTPUT))
    _print(printed.getvalue().rstrip())


class _Parser(argparse.ArgumentParser):
    def print_help(self, file: Any = None) -> None:
        _print(self.format_help().rstrip())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


class _Once(argparse.Action):
    """Refuses a repeated flag, whose last value would otherwise silently replace the others."""

    def __call__(self, parser: Any, given: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        if self.dest in given:
            raise InputError(f"{_flag(self.dest)} is given twice. Give it once; a list takes commas: a,b,c.")
        setattr(given, self.dest, value)


class _Places(argparse.Action):
    """Collects the places of a flag that may be repeated. A comma parts two, unless it is in quotes or in a pattern."""

    def __call__(self, parser: Any, given: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        found = re.findall(r'"([^"]*)"|((?:\{[^}]*\}|[^,])+)', value)
        setattr(
            given, self.dest, [*getattr(given, self.dest, []), *(quoted or plain.strip() for quoted, plain in found)]
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _help(key: Option) -> str:
    if key.allowed.written_as == "quotas":
        return f"{key.help}: {config.QUOTA_WORDS}"
    if key.default is None or key.allowed.written_as in ("list", "switch"):
        return key.describe()
    return f"{key.describe()} (default: {key.default})"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fmmd", description="Pick varied, typical or random rows of a table, with every label within its quota."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    _add_job(commands, "run", "select from a table", "select")
    _add_job(commands, "thin", "drop near-duplicates from a table of any size, or keep a large share of it", "thin")
    demo = commands.add_parser(
        "demo", help="select from a synthetic table, write Delta and read it back", argument_default=argparse.SUPPRESS
    )
    demo.add_argument("--rows", type=int, action=_Once, help=f"rows to generate (default: {CENSUS_ROWS})")
    demo.add_argument("--output", action=_Once, help=f"the Delta table to write (default: {_DEMO_OUTPUT})")
    return parser


def _add_job(commands: Any, name: str, help: str, command: str) -> None:
    """The command knows the flags that it refuses too, so that it can say why."""
    keys = help_for(command, config.KEYS)
    hidden = options_refused_by(command)
    job = commands.add_parser(
        name,
        help=help,
        description="Each flag is also a key of the job file, and overrides it. Lists take commas: a,b,c.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    job.add_argument("job", nargs="?", metavar="JOB.toml", help="a job file")
    about = None if hidden.issuperset(_RESEARCH_FLAGS) else "To reproduce published methods. The default does better."
    research = job.add_argument_group("research methods", about)
    for key in dict.fromkeys([*_FIRST_FLAGS, *keys]):
        option = keys[key]
        action: Any = {"switch": "store_true", "places": _Places}.get(option.allowed.written_as, _Once)
        group = research if key in _RESEARCH_FLAGS else job
        group.add_argument(_flag(key), action=action, help=argparse.SUPPRESS if key in hidden else _help(option))
        if "_" in key:  # as Databricks passes job parameters down
            job.add_argument(f"--{key}", action=action, help=argparse.SUPPRESS)


@contextmanager
def _progress() -> Iterator[None]:
    """Our progress on standard error, and nothing that the summary or our own error would repeat."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)

    def mute(record: logging.LogRecord) -> bool:
        return False

    # PySpark 4 logs each failed query with its JVM trace. It makes these loggers itself, of its own class.
    noisy = _spark_loggers()
    for logger in noisy:
        logger.addFilter(mute)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FmmdWarning)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        for logger in noisy:
            logger.removeFilter(mute)


def _spark_loggers() -> list[logging.Logger]:
    try:
        from pyspark.logger import PySparkLogger
    except ImportError:
        return []
    return [PySparkLogger.getLogger(f"{name}QueryContextLogger") for name in ("SQL", "DataFrame")]
