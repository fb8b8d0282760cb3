"""Jobs through BullMQ, RQ and Celery, each with its own worker process."""

import sys
from datetime import timedelta

import celery
import pytest
import redis
import rq

from support import jobs
from support.celery_app import app, fail, square, total
from support.programs import PATIENCE_SECONDS, run, running
from support.servers import PROJECT, wait_until

HERE = PROJECT / "tests/interop"


@pytest.fixture
def server(start):
    return start("cubby", "--threads", 2)


def test_bullmq(server):
    # It prints a warning if it doubts the server's version or eviction policy.
    assert run("node", HERE / "node/bullmq.js", server.port) == ""
    assert server.connect()("DBSIZE") == 0


def test_rq(server):
    url = f"redis://127.0.0.1:{server.port}"
    queue = rq.Queue(connection=redis.Redis.from_url(url, socket_timeout=PATIENCE_SECONDS))
    squares = [queue.enqueue(jobs.square, number) for number in range(10)]
    dependent = queue.enqueue(jobs.total, [1, 2], depends_on=squares)
    scheduled = queue.enqueue_in(timedelta(seconds=1), jobs.square, 12)
    broken = queue.enqueue(jobs.fail, retry=rq.Retry(max=1))
    with running(sys.executable, "-m", "rq.cli", "worker", "--with-scheduler", "--url", url, folder=HERE):
        results = [job.latest_result(timeout=PATIENCE_SECONDS).return_value for job in [*squares, dependent, scheduled]]
        assert results == [number * number for number in range(10)] + [3, 144]
        wait_until(lambda: queue.failed_job_registry.get_job_ids() == [broken.id])
        assert "no luck" in broken.latest_result().exc_string
        assert len(rq.Worker.all(queue=queue)) == 1


def test_celery(server):
    url = f"redis://127.0.0.1:{server.port}"
    app.conf.update(broker_url=url, result_backend=url)
    options = ["--app", "support.celery_app", "--broker", url, "--result-backend", url]
    with running(sys.executable, "-m", "celery", *options, "worker", "--concurrency", 2, folder=HERE):
        squares = celery.chord(square.s(number) for number in range(20))(total.s())
        assert squares.get(PATIENCE_SECONDS) == sum(number * number for number in range(20))
        assert (square.s(3) | square.s()).apply_async(countdown=0.2).get(PATIENCE_SECONDS) == 81
        with pytest.raises(ValueError, match="no luck"):
            fail.delay().get(PATIENCE_SECONDS)
        # Control messages go by pattern subscription.
        assert len(app.control.ping(timeout=PATIENCE_SECONDS, limit=1)) == 1
