import threading

import pytest

from jaxsel.execution.threads import in_threads

PATIENCE = 60  # seconds, after which a test that would hang fails


def test_the_first_items_run_together_and_come_back_in_order():
    both = threading.Barrier(2, timeout=PATIENCE)

    def meet(item):
        both.wait()
        return -item

    assert list(in_threads(meet, range(4), 2)) == [0, -1, -2, -3]


def test_an_interrupt_does_not_wait_for_the_other_threads():
    begun, released, ended = (threading.Event() for _ in range(3))

    def work(item):
        if item == 0:
            begun.wait(PATIENCE)
            raise KeyboardInterrupt
        begun.set()
        released.wait(PATIENCE)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, range(2), 2))
    assert not ended.is_set()
    released.set()
