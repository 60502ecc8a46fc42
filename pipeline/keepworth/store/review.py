"""The stage that compares this run with earlier ones."""

from keepworth.job import Job, Mapper
from keepworth.store.results import Review


def review(job: Job, mapper: Mapper) -> None:
    job.save(Review())
