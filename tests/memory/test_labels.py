import numpy as np
import pandas as pd
import pytest

from fmmd_spark import Quotas, solve
from fmmd_spark.problem import lookalikes

CLASSES = np.array([[1, 0, 0], [1, 0, 1], [1, 0, 0], [0, 1, 0], [0, 1, 0]])


@pytest.mark.parametrize("cells", [list(CLASSES), CLASSES.tolist(), list(CLASSES > 0), list(CLASSES * 1.0)])
def test_a_column_of_rows_of_0s_and_1s_holds_tags(cells):
    frame = pd.DataFrame({"x": range(6), "classes": [*cells, None]})
    result = solve(frame, "classes", 2, quotas=Quotas.each(1, None))
    assert sorted(result.indices) == [1, 4] and result.counts == {0: 1, 1: 1, 2: 1}


def test_a_matrix_of_0s_and_1s_is_several_label_columns():
    assert set(solve(range(5), CLASSES, 3, quotas=Quotas.each(1, 1)).counts) == set(map(tuple, CLASSES))


def test_a_curly_apostrophe_is_another_spelling():
    assert lookalikes(["d'Ivoire", "d\u2019Ivoire", "dIvoire"]) == [["d'Ivoire", "d\u2019Ivoire"]]
