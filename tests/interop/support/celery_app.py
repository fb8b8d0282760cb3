"""The jobs as Celery's tasks."""

from celery import Celery  # type: ignore[import-untyped]

from support import jobs

app = Celery()
square, total, fail = (app.task(job) for job in (jobs.square, jobs.total, jobs.fail))
