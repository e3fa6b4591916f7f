"""Run by spark-submit: pytest, on the session that this gives it."""

import sys

import pytest

sys.exit(pytest.main(sys.argv[1:]))
