import os
import threading

import pytest

from regviewer.errors import Cancelled, RegViewerError
from regviewer.runner import DIED, Workers, run_jobs


class Fatal:
    """Ends the process that unpickles it, as the system ends one that takes too much memory."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_failure_is_an_outcome_and_the_others_go_on():
    def job(item, watch):
        if item == 1:
            raise RegViewerError("bad file")
        return 6 // item

    outcomes = sorted(run_jobs(job, [3, 1, 0, 2], Workers(2)), key=lambda outcome: outcome.number)
    assert [outcome.value for outcome in outcomes] == [2, None, None, 3]
    assert outcomes[1].error == "bad file" and "ZeroDivisionError" in outcomes[2].error


def test_only_a_few_jobs_are_in_flight():
    started = []
    for ended, _ in enumerate(run_jobs(lambda item, watch: started.append(item), range(200), Workers(3))):
        assert len(started) <= ended + 3
    assert sorted(started) == list(range(200))


def test_cancelling_reaches_the_job_and_starts_no_other():
    stop, told = threading.Event(), []

    def job(item, watch):
        stop.set()
        told.append(watch.cancel.wait(30))

    with pytest.raises(Cancelled):
        list(run_jobs(job, range(5), Workers(1), cancel=stop))
    assert told == [True]


def test_a_dying_process_costs_only_its_own_job():
    items = ["a {0.cancel}", Fatal(), "c {0.cancel}", "d {0.cancel}"]
    outcomes = run_jobs(str.format, items, Workers(2, processes=True))
    found = {outcome.number: outcome.value or outcome.error for outcome in outcomes}
    assert found == {0: "a None", 1: DIED, 2: "c None", 3: "d None"}


def test_a_senseless_number_of_workers_is_refused():
    with pytest.raises(RegViewerError, match="number of workers"):
        Workers(-1)
