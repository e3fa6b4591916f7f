"""One job: check everything that can be checked, select, and store."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.api.on_spark import run_request
from fmmd_spark.api.request import Request
from fmmd_spark.core.errors import FmmdError, InputError, prefixed, raise_all
from fmmd_spark.io.delta.runs import check_condition
from fmmd_spark.io.delta.stored import checked_run_id
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import read
from fmmd_spark.job.config import Job
from fmmd_spark.job.dry_run import check_job
from fmmd_spark.job.own_output import OwnOutput, run_and_store
from fmmd_spark.job.report import check_reach, check_report, save_report
from fmmd_spark.problem.quota_table import BOUNDS
from fmmd_spark.results.result import Result, Selection
from fmmd_spark.spark.session import get_spark


def run_job(job: Job, faults: list[str]) -> tuple[Result, str | None]:
    """The result, and the run id if it was stored. `faults` are those that the job is known to have."""
    run_id, places = _checked(job, faults)
    spark = get_spark(catalog=any(place.is_table for place in places))
    if job.require:
        check_condition(spark, job.require)
    if job.quotas is not None:
        with prefixed("In quotas"):
            job = replace(job, quotas=job.quotas._with_tables(partial(_bounds, spark, job.labels)))
    request = Request(job.input, job)
    if job.report:
        check_reach(spark, job.report)
    try:
        result = request.surviving(partial(_result, job, request, run_id))
    finally:
        request.release()
    if job.report and isinstance(result, Selection):
        save_report(spark, job.report, result.to_html(job.explain))
    return result, None if job.output is None or job.dry_run else run_id


def _result(job: Job, request: Request, run_id: str) -> Result:
    avoid = job.avoid or None
    exclude = job.exclude or None
    require = job.require or None
    plan = None
    if job.output is not None:
        plan = request.plan(job.output, job.runs_output or None, run_id, job.dropped_output or None, require)
    if job.dry_run:
        if plan is not None:
            plan.check()
        return check_job(request, OwnOutput.of(plan, avoid, exclude).others(request, avoid, exclude), plan)
    if plan is not None:
        return run_and_store(request, avoid, exclude, plan)
    result = run_request(request, OwnOutput().others(request, avoid, exclude))
    if require is not None:
        result._check_requirement(require, run_id)
    return result


def _bounds(spark: SparkSession, labels: list[str], place: str) -> DataFrame:
    return read(spark, Location.of(place), Roles(others=[*BOUNDS, *labels])).df


def _checked(job: Job, faults: list[str]) -> tuple[str, list[Location]]:
    """The run id and the places that the job names. Every mistake that needs no Spark is reported here."""
    if not job.input:
        raise_all(faults)
        raise InputError("input is empty. Give a path or a table name.")
    named = [job.input, job.output, job.runs_output, job.dropped_output, job.avoid, job.exclude, job.scratch]
    named += [] if job.quotas is None else job.quotas._places()
    try:
        if job.report:
            check_report(job.report, job.input)
        checked = (
            checked_run_id(job.run_id),
            [Location.of(place) for place in named if isinstance(place, str) and place],
        )
    except FmmdError as error:
        if not faults:
            raise
        raise_all([*faults, str(error)])
    raise_all(faults)
    return checked
