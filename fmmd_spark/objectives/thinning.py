"""The objectives of `thin`: drop the rows that are too near to others, at a given distance or until k are left."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Protocol, cast

import numpy as np

from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.engine import Dataset, Keyed
from fmmd_spark.core.errors import InputError, NothingFits
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import log
from fmmd_spark.dedup.avoiding import Avoided, AvoidReader, AvoidSource, is_small
from fmmd_spark.dedup.bisecting import Goal
from fmmd_spark.dedup.blocks import BlockMaker, DistinctRows, PartitionCounts, Sample, sample_of, sample_size
from fmmd_spark.dedup.curve import kept_at
from fmmd_spark.dedup.measures import least_distance, share_missed
from fmmd_spark.dedup.search import SearchStats
from fmmd_spark.dedup.table import Blocks, Thinned, by_distance
from fmmd_spark.dedup.to_count import to_count
from fmmd_spark.distance import METRICS, Space
from fmmd_spark.pipeline.describe import check_may_be_empty, counted_as, label_counts, remarks_on
from fmmd_spark.pipeline.figures import LabelCount
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.read import fit_space
from fmmd_spark.pipeline.run import limits_for
from fmmd_spark.pipeline.task import Objective, Outcome, Task
from fmmd_spark.pipeline.warnings import swamped
from fmmd_spark.problem import Limits, default_quotas, has_tags, overlapping
from fmmd_spark.scan import Scanned, Tally
from fmmd_spark.scan.counting import of_usual_width, tally

_BEYOND = 1.02  # times the distance. Rows to avoid that are so near mostly tell the kept rows' least distance too
_STEPS = 10  # of the curve
_MOST_MISSED = 0.005  # of the kept rows
_LAST_INEXACT = (
    1e-15  # share of the pairs. A search that aims lower, and still misses too many, gives way to the exact one
)
_USE_PLAIN = "Give each combination of values a quota, or use select()."
_NO_DISTANCE = (
    "The distance is 0: to make the count, rows were kept that have equal features, or those of a row to avoid. "
    "Lower k, or loosen the quotas."
)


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
    sifted: Rows | None  # the rows to avoid that any was dropped for, unless their sources have copied them all
    curve: Callable[[], tuple[list[tuple[float, int]], str]]  # by distance only; it takes a pass over the pairs


def in_blocks(table: BlockSource, maker: BlockMaker, options: Options) -> tuple[Blocks, Tally]:
    space, labels = maker.space, list(maker.labels)
    drop = options.on_invalid == "drop"
    items = table.blocks(maker).materialise()
    parts = items.of_type(PartitionCounts).collect()
    counts = of_usual_width([part.counts for part in parts])
    counted = tally(table, replace(counts, names=[labels[cast(int, number)] for number in counts.names]), space, drop)
    METRICS[options.metric].check_width(counted.width)
    blocks = Blocks(
        space=space,
        seed=options.seed,
        missed=EFFORTS[options.effort].missed,
        reads=items.of_type(DistinctRows),
        row_indexes=items.of_type(Keyed),
        batch_width=counted.width,
        sizes=counted.sizes,
        width=max(
            1, sum(part.values for part in parts if part.counts.width == counted.width) // int(counted.sizes.sum())
        ),
        pages=sum(part.pages for part in parts),
        is_scored=options.score is not None,
    )
    return blocks, counted


def _read_avoided(reader: AvoidReader, blocks: Blocks, sample: Sample, radius: float | None) -> Avoided:
    """radius: beyond which no row to avoid matters; None if that is not known."""
    rows = int(blocks.sizes.sum())
    if radius is None or not is_small(rows, blocks.width):
        return reader.copy()
    whole = sample if sample.rate == 1 else sample_of(blocks.rows, blocks.space, rows)
    assert whole is not None
    return reader.sift(whole.rows, _BEYOND * radius, blocks.reads.with_items)


def _run(task: Task) -> Outcome:
    options, stages = task.options, task.stages
    try:
        space, fill_stats = fit_space(task, exactly=True)
        if fill_stats is not None:
            fill_stats.check(task.table)
        with stages("read", "reading the features"):
            table = cast(BlockSource, task.table)
            labels = {label: number for number, label in enumerate(table.labels())}
            maker = BlockMaker(space, options.seed, labels, by_label=options.k is not None)
            blocks, counted = in_blocks(table, maker, options)
            sample = sample_of(blocks.rows, space, sample_size(blocks.width), int(blocks.sizes.sum()))
    except NothingFits as cause:
        check_may_be_empty(options, cause)
        figures = _figures(options, cause.rows, cause.dropped, _distance(options, np.inf))
        return Outcome(task.objective, options, figures, remarks=[f"Nothing was kept. {cause}"])
    assert sample is not None
    k, limits = task.objective.limits(task, counted)
    sources = cast(Mapping[str, AvoidSource], task.to_avoid)
    reader = AvoidReader(sources, replace(maker, to_avoid=True), counted.width, options.on_invalid == "drop")
    read_avoided = partial(_read_avoided, reader, blocks, sample)
    if sources:
        with stages("avoid", "reading the rows to avoid"):
            radius = None if options.min_distance is None else space.too_near(options.min_distance)
            blocks = replace(blocks, avoided=read_avoided(radius))
    goal = None if k is None or limits is None else Goal(k, limits, counted.sizes)
    thinned, missed, measured_on = _thin_until_few_are_missed(task, blocks, sample, goal)

    distance = _distance(options, float(space.in_user_unit(np.array(thinned.distance))))
    deferred: dict[str, Callable[[], float]] = {}
    if measured_on is None:
        deferred["diversity"] = cache(partial(_diversity, options, blocks, thinned, read_avoided))
        if goal is not None:
            with stages("measure", "finding the two nearest of the kept rows"):
                distance = deferred["diversity"]()
    figures = _figures(options, counted.rows, counted.dropped_rows, distance)
    figures |= _figures_of_kept_rows(thinned, counted, limits) | _figures_of_search(missed, measured_on)
    figures["parameters"]["avoid"] = blocks.avoided.rows or None

    warnings = [] if distance or goal is None else [_NO_DISTANCE]
    warnings += swamped(options, space, task.table, space.points(sample.rows.values))
    remarks = remarks_on(task.table, counted.dropped, fill_stats)
    if not figures["k"]:
        none = NothingFits(f"No row is {options.min_distance:g} from the rows to avoid. Lower min_distance.")
        check_may_be_empty(options, none)
        figures["guarantee"] = "no row fits"
        remarks.append(f"Nothing was kept. {none}")
    rows = ThinnedRows(thinned.decisions, blocks.avoided.sifted, partial(_curve, space, distance, thinned))
    return Outcome(task.objective, options, figures, rows, warnings, remarks, deferred)


def _distance(options: Options, reached: float) -> float:
    return reached if options.min_distance is None else float(options.min_distance)


def _thin_until_few_are_missed(
    task: Task, blocks: Blocks, sample: Sample, goal: Goal | None
) -> tuple[Thinned, float, int | None]:
    """Thin, and give the share of the kept rows that have a twin, with the size of its sample unless it is exact."""
    while True:
        if goal is None:
            thinned = by_distance(blocks, sample, blocks.space.too_near(task.options.min_distance or 0), task.stages)
        else:
            thinned = to_count(blocks, sample, goal, task.stages)
        query = replace(thinned.found.query, radius=thinned.distance)
        if not query.missed or task.options.min_distance == 0:  # copies always meet
            return thinned, 0.0, None
        with task.stages("measure", "comparing some of the kept rows with all"):
            kept, k = blocks.kept(thinned.decisions), int(thinned.kept.sum())
            missed, measured_on = share_missed(query, kept, k, blocks.avoid, blocks.avoided.count)
        if missed < _MOST_MISSED or task.options.effort == "fast":
            return thinned, missed, measured_on
        # The table's close pairs are unlike the trial pairs that the clusters were fitted to.
        log.info("measure: %.1f%% of the kept rows have another too near, so the search is widened", 100 * missed)
        thinned.decisions.free()
        blocks = replace(blocks, missed=blocks.missed**2 if blocks.missed > _LAST_INEXACT else 0)


def _diversity(options: Options, blocks: Blocks, thinned: Thinned, read_avoided: Callable[[float], Avoided]) -> float:
    """A pair that is short of a given distance by rounding alone counts as that far apart."""
    kept = blocks.kept(thinned.decisions)
    k = int(thinned.kept.sum())
    least = least_distance(thinned.found.query, kept, k, blocks.avoid, blocks.avoided.count)
    if k and least > blocks.avoided.reach:  # a row that the sifting let go may be nearer
        blocks = replace(blocks, avoided=read_avoided(least))
        least = least_distance(thinned.found.query, kept, k, blocks.avoid, blocks.avoided.count)
    return float(max(options.min_distance or 0, blocks.space.in_user_unit(np.array(least))))


def _curve(space: Space, distance: float, thinned: Thinned) -> tuple[list[tuple[float, int]], str]:
    """Give distances up to the run's with the rows that each would keep, and how those counts may be off."""
    assert thinned.parts is not None
    smaller = [float(f"{distance * step / _STEPS:.12g}") for step in range(1, _STEPS) if distance]
    kept = kept_at(thinned.parts, thinned.found.owners, np.array(list(map(space.too_near, smaller))))
    caveat = "" if thinned.found.owners.is_one else "All but the last are estimates."
    if len(thinned.found.representatives.rows):
        caveat = "All but the last are too low: some rows lie in dense clumps, and count as dropped at any distance."
    return [*zip(smaller, kept.tolist(), strict=True), (distance, int(thinned.kept.sum()))], caveat


def _figures(options: Options, input_rows: int, invalid_rows: int, distance: float) -> dict[str, Any]:
    """Give the figures of a run that keeps no row."""
    similarity = METRICS[options.metric].similarity
    return {
        "k": 0,
        "min_distance": distance,
        "max_similarity": similarity.of(distance) if similarity and distance < np.inf else None,
        **_figures_of_search(0.0, None),
        "guarantee": "no row fits",
        "input_rows": input_rows,
        "dropped_rows": invalid_rows,
        "thinned_rows": input_rows - invalid_rows,
        "empty_sets": 0,
        "labels": [],
        "counts": Counter(),
        "held_down_by": None,
        "repairs": [],
        "pairs": 0,
        "tasks": _tasks(SearchStats()),
        "parameters": {"avoid": None} | options.parameters(),
    }


def _figures_of_search(missed: float, measured_on: int | None) -> dict[str, Any]:
    guarantee = f"an estimated {missed:.1%} of the kept rows have another that is too near"
    return {
        "missed": missed,
        "measured_on": measured_on,
        "exact": measured_on is None,
        "guarantee": "no close pair was missed" if measured_on is None else guarantee,
    }


def _figures_of_kept_rows(thinned: Thinned, counted: Tally, limits: Limits | None) -> dict[str, Any]:
    rows = Counter[Hashable]()
    counts = Counter[Hashable]()
    for label, size, kept in zip(counted.labels, counted.sizes.tolist(), thinned.kept.tolist(), strict=True):
        for name in counted_as(label):
            rows[name] += size
            counts[name] += kept
    if limits is None:
        labels = [LabelCount(name, rows[name], counts[name], 0, rows[name]) for name in rows]
    else:
        labels = label_counts(limits, counted.sizes, thinned.kept)
    return {
        "k": int(thinned.kept.sum()),
        "thinned_rows": int((counted.sizes - thinned.kept).sum()),
        "empty_sets": int(np.sum(counted.sums.get("is_empty", 0))),
        "labels": labels,
        "counts": +counts,
        "held_down_by": None if thinned.holding_down is None else labels[thinned.holding_down],
        "repairs": [] if limits is None else [repair.text for repair in limits.repairs],
        "pairs": thinned.pairs,
        "tasks": _tasks(thinned.found.listed),
    }


def _tasks(listed: SearchStats) -> dict[str, int]:
    return {"count": listed.tasks, "most_rows": listed.largest, "rows": listed.visits}


def _limits(task: Task, counted: Tally) -> tuple[int | None, Limits | None]:
    k = task.options.k
    if k is None:
        return None, None
    if has_tags(counted.labels):
        raise InputError(f"With k, thin takes plain labels only, and these are tags. {_USE_PLAIN}")
    k = k if isinstance(k, int) else max(1, round(k * counted.rows))
    return k, limits_for(task.options, counted, task.table.label_names, k)


def _defaults(options: Options) -> dict[str, Any]:
    return {} if options.k is None else {"quotas": options.quotas or default_quotas(takes_margins=False)}


def _errors(options: Options) -> Iterator[str]:
    if options.min_distance is None and options.k is None:
        yield "thin needs min_distance, max_similarity or k."
    if options.k is not None and overlapping(options.quotas, []):
        yield f"thin takes plain labels only, and no margins in its quotas. {_USE_PLAIN}"


def _no_columns(options: Options) -> dict[str, str]:
    return {}


THINNING_BY_DISTANCE = Objective(
    "thin",
    "diversity",
    asked_by=frozenset(),
    takes=frozenset({"min_distance", "score", "by", "dropped_output", "report", "explain"}),
    run=_run,
    limits=_limits,
    defaults=_defaults,
    errors=_errors,
    columns=_no_columns,
    optimises="k",
    exactly_k=False,
    on_executors=True,
    refusals={
        "quotas": "With min_distance, thin keeps all the rows that fit, and takes no quotas. Give k in its place.",
        "exclude": "thin takes no exclude. Filter the input with where, or use 'fmmd run'.",
    },
)
THINNING_TO_COUNT = replace(
    THINNING_BY_DISTANCE,
    asked_by=frozenset({"k"}),
    takes=frozenset({"k", "quotas", "dropped_output"}),
    optimises="min_distance",
    exactly_k=True,
    refusals={
        **THINNING_BY_DISTANCE.refusals,
        "min_distance": "thin takes either a distance or k, and has both min_distance and k. Leave out one of them.",
        "report": "With k, thin has no report. Give min_distance in place of k, or leave it out.",
        "explain": "With k, thin has no explain. Its summary names a label that holds the distance down.",
        "by": "With k, thin takes no by. Give min_distance in place of k, or use select_each().",
        "score": "With k, thin takes no score. Give min_distance in place of k, or use select().",
    },
)
