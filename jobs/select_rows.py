"""`fmmd run` for spark-submit: spark-submit --py-files WHEEL jobs/select_rows.py [JOB.toml] [FLAGS]"""

import sys

from fmmd_spark.job.cli import main

if __name__ == "__main__" and (status := main(["run", *sys.argv[1:]])):
    sys.exit(status)
