"""A slow lazy property of one object holds up no other object's."""

import threading

from dq_eigen_ros.lazy import lazy


class Job:
    def __init__(self, work):
        self._work = work

    @lazy
    def result(self):
        return self._work()


def test_it_is_worked_out_once():
    job = Job(object)
    assert job.result is job.result is not Job(object).result


def test_one_instance_does_not_wait_for_another():
    started, quick_is_done = threading.Event(), threading.Event()
    slow = Job(lambda: started.set() or quick_is_done.wait(10))
    thread = threading.Thread(target=lambda: slow.result)
    thread.start()
    started.wait()
    assert Job(lambda: 7).result == 7
    quick_is_done.set()
    thread.join()
    assert slow.result is True  # False if it had to give up before the other could begin
