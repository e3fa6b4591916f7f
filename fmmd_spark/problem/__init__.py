"""Rows, labels, quotas and the problem."""

from fmmd_spark.problem.column import Shares, asked, has_upper_bounds, is_derived, names_labels, shares_out_k
from fmmd_spark.problem.counts import counts_within
from fmmd_spark.problem.labels import (
    MAX_LABELS,
    Tags,
    bare_spelling,
    canonical,
    check_label_count,
    has_tags,
    indicator_length,
    label_order,
    lookalikes,
    parts_of,
    tags_of_indicators,
)
from fmmd_spark.problem.problem import Answer, Limits, Problem
from fmmd_spark.problem.quotas import Quotas, default_quotas, is_whole
from fmmd_spark.problem.resolve import (
    attainable,
    check_names,
    most_allowed,
    overlapping,
    resolve,
    rules_by_column,
    worst_skew,
)
