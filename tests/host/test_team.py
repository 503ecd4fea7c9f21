import threading

import pytest

from fe_swarm.compiling import team


@pytest.fixture(autouse=True)
def three_threads():
    size = team.size()
    team.resize(3)
    yield
    team.resize(size)


@pytest.mark.parametrize(("count", "least"), [(0, 1), (1, 1), (7, 2), (100, 1), (100, 60)])
def test_the_parts_cover_the_range_in_order(count, least):
    parts = team.each(lambda part: range(count)[part], count, least)
    assert [i for part in parts for i in part] == list(range(count))
    assert min(map(len, parts)) >= min(least, count)


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_the_first_error_reaches_the_caller_and_the_team_lives_on(error):
    all_there = threading.Barrier(3, timeout=60)

    def fail(part):
        all_there.wait()  # so each thread has one part
        if part.start:
            raise error(part.start)

    for _ in range(2):
        with pytest.raises(error, match="1"):
            team.each(fail, 3, 1)


def test_a_helper_keeps_its_thread_state():
    all_there, mine = threading.Barrier(3, timeout=60), threading.local()

    def visit(part):
        all_there.wait()
        mine.visits = getattr(mine, "visits", 0) + 1
        return mine.visits

    team.each(visit, 3, 1)
    assert team.each(visit, 3, 1) == [2, 2, 2]


def test_a_task_may_share_work_itself():
    def total(part):
        return sum(team.each(lambda inner: inner.stop - inner.start, 10, 1))

    assert team.each(total, 4, 1) == [10] * 4
