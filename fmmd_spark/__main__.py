import sys

from fmmd_spark.job.cli import main

sys.exit(main())
