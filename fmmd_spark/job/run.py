"""One job: check everything that can be checked, select, and store."""

from fmmd_spark.api.on_spark import selected, selected_and_stored
from fmmd_spark.api.request import Request
from fmmd_spark.api.result import Result, Selection
from fmmd_spark.errors import FmmdError, InputError, raise_all
from fmmd_spark.job.config import Job
from fmmd_spark.job.report import check_reach, check_report, save_report
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.session import get_spark
from fmmd_spark.spark.write.stored import checked_run_id


def run_job(job: Job, faults: list[str]) -> tuple[Result, str | None]:
    """The result, and the run id if it was stored. `faults` are those that the job is known to have."""
    if not job.input:
        raise_all(faults)
        raise InputError("input is empty. Give a path or a table name.")
    try:
        run_id = checked_run_id(job.run_id)
        if job.report:
            check_report(job.report, job.input)
        places = [
            Location.of(place)
            for place in (job.input, job.output, job.runs_output, job.dropped_output, job.avoid, job.scratch)
            if place
        ]
        spark = get_spark(catalog=any(place.is_table for place in places))
    except FmmdError as error:
        if not faults:
            raise
        raise_all([*faults, str(error)])
    # Even a job that cannot run opens its input, so that a misspelt column is reported with the rest.
    request = Request(job.input, job, faults)
    if job.report:
        check_reach(spark, job.report)
    try:
        if job.output is None:
            result = selected(request, job.avoid or None)
            result.summary()  # which makes picks that are lazy, while there is a workspace
        else:
            plan = request.plan(job.output, job.runs_output or None, run_id, job.dropped_output or None)
            result = selected_and_stored(request, job.avoid or None, plan)
    finally:
        request.release()
    if job.report and isinstance(result, Selection):
        save_report(spark, job.report, result.to_html())
    return result, None if job.output is None else run_id
