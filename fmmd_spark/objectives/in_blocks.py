"""What the objectives of `thin` have in common: the read of the table into blocks, and the figures of what is kept."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.engine import Dataset, Keyed
from fmmd_spark.core.errors import InputError, NothingFits
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.avoiding import AvoidReader, AvoidSource
from fmmd_spark.dedup.blocks import BlockMaker, DistinctRows, PartitionCounts, Sample, sample_of, sample_size
from fmmd_spark.dedup.table import Blocks
from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.describe import check_may_be_empty, counted_as, label_counts, remarks_on
from fmmd_spark.pipeline.figures import WEIGHT, LabelCount
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.read import fit_space
from fmmd_spark.pipeline.run import limits_for
from fmmd_spark.pipeline.task import Objective, Outcome, Task
from fmmd_spark.pipeline.warnings import swamped
from fmmd_spark.problem import Limits, default_quotas, has_tags, overlapping
from fmmd_spark.scan import Scanned, Tally
from fmmd_spark.scan.counting import of_usual_width, tally

_USE_PLAIN = "Give each combination of values a quota, or use select()."
NO_EXCLUDE = "thin takes no exclude. Filter the input with where, or use 'fmmd run'."
WITH_K = {  # the options that only a distance goes with
    "exclude": NO_EXCLUDE,
    "min_distance": "thin takes either a distance or k, and has both min_distance and k. Leave out one of them.",
    "report": "With k, thin has no report. Give min_distance in place of k, or leave it out.",
    "explain": "With k, thin has no explain. Its summary has all that it knows.",
    "by": "With k, thin takes no by. Give min_distance in place of k, or use select_each().",
    "score": "With k, thin takes no score. Give min_distance in place of k, or use select().",
}


class BlockSource(Scanned, Protocol):
    """One that gives the same rows every time, each with an id and a hash."""

    label_names: list[Any]

    def labels(self) -> list[Hashable]:
        """List the labels, in order."""

    def blocks(self, maker: BlockMaker) -> Dataset: ...


@dataclass(frozen=True)
class ThinnedRows:
    """The rows of an outcome."""

    decisions: Dataset  # materialised, with their masks
    sifted: Rows | None = None  # the rows to avoid that any was dropped for, unless their sources have copied them all
    curve: Callable[[], tuple[list[tuple[float, int]], str]] | None = None  # by distance only; it takes a pass


@dataclass(frozen=True)
class BlockRun:
    """A run of `thin` once its table has been read. The rows to avoid have not been."""

    task: Task
    blocks: Blocks
    sample: Sample
    counted: Tally
    k: int | None
    limits: Limits | None
    avoid_reader: AvoidReader
    remarks: list[str]

    def outcome(self, kept: Array, rows: ThinnedRows, avoided: int, **figures: Any) -> Outcome:
        """kept: by label. avoided: how many rows. figures: the objective's own."""
        task, counted, space = self.task, self.counted, self.blocks.space
        usual = _figures_of_nothing(task.options, counted.rows, counted.dropped_rows) | self._figures_of_kept(kept)
        usual["parameters"]["avoid"] = avoided or None
        warnings = list(swamped(task.options, space, task.table, space.points(self.sample.rows.values)))
        return Outcome(task.objective, task.options, usual | figures, rows, warnings, self.remarks)

    def _figures_of_kept(self, kept: Array) -> dict[str, Any]:
        counted, limits = self.counted, self.limits
        rows = Counter[Hashable]()
        counts = Counter[Hashable]()
        for label, size, count in zip(counted.labels, counted.sizes.tolist(), kept.tolist(), strict=True):
            for name in counted_as(label):
                rows[name] += size
                counts[name] += count
        if limits is None:
            labels = [LabelCount(name, rows[name], counts[name], 0, rows[name]) for name in rows]
        else:
            labels = label_counts(limits, counted.sizes, kept)
        return {
            "k": int(kept.sum()),
            "thinned_rows": int((counted.sizes - kept).sum()),
            "empty_sets": int(np.sum(counted.sums.get("is_empty", 0))),
            "labels": labels,
            "counts": +counts,
            "repairs": [] if limits is None else [repair.text for repair in limits.repairs],
        }


def in_blocks(
    name: str,
    thin: Callable[[BlockRun], Outcome],
    if_empty: Callable[[Options], dict[str, Any]],
    takes: list[str],
    **others: Any,
) -> Objective:
    """Declare an objective of `thin`.

    if_empty: gives its own figures for a table without valid rows. others: fields that are to differ from the usual.
    """
    usual: dict[str, Any] = {
        "asked_by": frozenset(),
        "limits": limits_of_thin,
        "defaults": _defaults,
        "errors": errors_with_k,
        "columns": _no_columns,
        "refusals": WITH_K,
    }
    run = partial(_run, thin, if_empty)
    takes_too = frozenset({"objective", "dropped_output", *takes})
    return Objective("thin", name, takes=takes_too, run=run, on_executors=True, **usual | others)


def _run(thin: Callable[[BlockRun], Outcome], if_empty: Callable[[Options], dict[str, Any]], task: Task) -> Outcome:
    try:
        run = _read(task)
    except NothingFits as cause:
        check_may_be_empty(task.options, cause)
        figures = _figures_of_nothing(task.options, cause.rows, cause.dropped) | if_empty(task.options)
        return Outcome(task.objective, task.options, figures, remarks=[f"Nothing was kept. {cause}"])
    return thin(run)


def _read(task: Task) -> BlockRun:
    options, table = task.options, cast(BlockSource, task.table)
    space, fill_stats = fit_space(task, exactly=True)
    if fill_stats is not None:
        fill_stats.check(table)
    with task.stages("read", "reading the features"):
        labels = {label: number for number, label in enumerate(table.labels())}
        weighs = WEIGHT in task.objective.columns(options)
        maker = BlockMaker(space, options.seed, labels, by_label=options.k is not None, weighs=weighs)
        blocks, counted = _to_blocks(table, maker, options)
        k, limits = task.objective.limits(task, counted)
        sample = sample_of(blocks.rows, space, sample_size(blocks.width), int(blocks.sizes.sum()))
    assert sample is not None
    sources = cast(Mapping[str, AvoidSource], task.to_avoid)
    reader = AvoidReader(sources, replace(maker, to_avoid=True), counted.width, options.on_invalid == "drop")
    return BlockRun(task, blocks, sample, counted, k, limits, reader, remarks_on(table, counted.dropped, fill_stats))


def _to_blocks(table: BlockSource, maker: BlockMaker, options: Options) -> tuple[Blocks, Tally]:
    items = table.blocks(maker).materialise()
    parts = items.of_type(PartitionCounts).collect()
    counts = of_usual_width([part.counts for part in parts])
    labels = list(maker.labels)
    counts = replace(counts, names=[labels[cast(int, number)] for number in counts.names])
    counted = tally(table, counts, maker.space, options.on_invalid == "drop")
    METRICS[options.metric].check_width(counted.width)
    values = sum(part.values for part in parts if part.counts.width == counted.width)
    blocks = Blocks(
        space=maker.space,
        seed=options.seed,
        missed=EFFORTS[options.effort].missed,
        reads=items.of_type(DistinctRows),
        row_indexes=items.of_type(Keyed),
        batch_width=counted.width,
        sizes=counted.sizes,
        width=max(1, values // int(counted.sizes.sum())),
        pages=sum(part.pages for part in parts),
        is_scored=options.score is not None,
    )
    return blocks, counted


def _figures_of_nothing(options: Options, input_rows: int, invalid_rows: int) -> dict[str, Any]:
    return {
        "k": 0,
        "guarantee": "no row fits",
        "input_rows": input_rows,
        "dropped_rows": invalid_rows,
        "thinned_rows": input_rows - invalid_rows,
        "empty_sets": 0,
        "labels": [],
        "counts": Counter(),
        "repairs": [],
        "parameters": {"avoid": None} | options.parameters(),
    }


def limits_of_thin(task: Task, counted: Tally) -> tuple[int | None, Limits | None]:
    k = task.options.k
    if k is None:
        return None, None
    if has_tags(counted.labels):
        raise InputError(f"With k, thin takes plain labels only, and these are tags. {_USE_PLAIN}")
    k = k if isinstance(k, int) else max(1, round(k * counted.rows))
    return k, limits_for(task.options, counted, task.table.label_names, k)


def _defaults(options: Options) -> dict[str, Any]:
    return {} if options.k is None else {"quotas": options.quotas or default_quotas(takes_margins=False)}


def errors_with_k(options: Options) -> Iterator[str]:
    if options.k is None:
        yield f"With objective={options.objective!r}, thin needs k: a number of rows, or a share such as 0.1."
    if overlapping(options.quotas, []):
        yield f"thin takes plain labels only, and no margins in its quotas. {_USE_PLAIN}"


def _no_columns(options: Options) -> dict[str, str]:
    return {}
