import threading
from functools import partial

import pytest

from mccli import ext


@pytest.fixture(autouse=True)
def four_threads():
    ext.set_threads(4)


@pytest.mark.parametrize(("most", "together", "share"), [(None, 4, 1), (2, 2, 2), (1, 1, 4)])
def test_jobs_run_at_once_and_share_the_threads(most, together, share):
    meeting = threading.Barrier(together, timeout=30)

    def job(number):
        meeting.wait()
        return number, ext.thread_count()

    results = ext.side_by_side([partial(job, number) for number in range(8)], most)
    assert results == [(number, share) for number in range(8)]
    assert ext.thread_count() == 4


def test_a_failure_reaches_the_caller_and_leaves_no_thread_behind():
    before = threading.active_count()
    with pytest.raises(ValueError, match="invalid literal"):
        ext.side_by_side([partial(int, "1"), partial(int, "x"), partial(int, "3")])
    assert threading.active_count() == before
