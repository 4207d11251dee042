"""Celery, with Cairn as broker and result store: python3 celery_jobs.py PORT."""

import sys

import celery
import redis
from celery.contrib.testing.worker import start_worker

JOBS = 1000
url = f"redis://127.0.0.1:{sys.argv[1]}"
app = celery.Celery("jobs", broker=url, backend=url)
r = redis.Redis.from_url(url)


@app.task(name="double")
def double(number):
    r.hincrby("runs", number)
    return 2 * number


@app.task(name="total")
def total(numbers):
    return sum(numbers)


with start_worker(app, perform_ping_check=False, loglevel="warning"):
    result = celery.chord(double.s(number) for number in range(JOBS))(total.s())
    assert result.get(timeout=200) == JOBS * (JOBS - 1)

assert r.hvals("runs") == [b"1"] * JOBS
print("done")
