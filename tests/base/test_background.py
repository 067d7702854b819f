import time

import pytest

from gsqopt.base import progress
from gsqopt.base.background import Background


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Background(lambda: 1 / 0).result()


def test_work_that_is_left_behind_ends():
    steps = []

    def work():
        for step in progress.counted(range(10_000), "step", 10_000):
            steps.append(step)
            time.sleep(0.001)

    with Background(work):
        time.sleep(0.02)
    assert len(steps) < 10_000
