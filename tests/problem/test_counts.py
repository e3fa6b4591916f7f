import ctypes

import numpy as np
from scipy import sparse

from fmmd_spark.problem import Limits, counts_within


def test_counts_with_a_floor_leave_standard_output_to_the_job_s_json(capfd):
    limits = Limits(sparse.csr_matrix([[1, 0, 1], [0, 1, 1]]), np.zeros(3, int), np.array([1, 1, 2]))
    counts = counts_within(limits, None, np.array([1, 1]), np.array([1, 3]), costs=-np.ones(2))
    ctypes.CDLL(None).fflush(None)  # HiGHS prints through C's own buffer
    assert counts.tolist() == [1, 1] and capfd.readouterr().out == ""
