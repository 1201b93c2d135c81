from ivsurv_core.ui.jobs import QUICK, Job


def test_a_slow_start_does_not_count_towards_the_time_left(monkeypatch):
    job = Job(QUICK, lambda _: None)
    assert job.seconds_left() is None
    for age, done, left in ((4.0, 10, 36.0), (5.0, 40, 2.0), (7.0, 100, 0.0)):
        monkeypatch.setattr(Job, "age", age)
        job.advance(done, 100)
        assert job.seconds_left() == left
