"""The last stage: a run's files and its page."""

from concurrent.futures import ThreadPoolExecutor

import polars as pl

from keepworth.history.stage import load_spells
from keepworth.ingest.stage import rejected_rows
from keepworth.job import Job, Mapper
from keepworth.report.outputs import write_backtest, write_customers
from keepworth.report.page import render_page
from keepworth.report.run import Run, load_run
from keepworth.spreadsheet import write_csv


def report(job: Job, mapper: Mapper) -> None:
    run = load_run(job)
    job.output.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(1) as pool:  # polars writes the tables while Python draws the page
        tables = pool.submit(_write_tables, job, run)
        (job.output / "report.html").write_text(render_page(run), encoding="utf-8")
        tables.result()
    (job.output / "summary.json").write_text(run.summary.model_dump_json(indent=2) + "\n", encoding="utf-8")


def _write_tables(job: Job, run: Run) -> None:
    write_customers(run.customers, job.output)
    load_spells(job).write_parquet(job.output / "spells.parquet", compression="snappy")
    for decision in run.decisions:
        write_csv(pl.scan_parquet(job.work / f"{decision}.parquet", glob=False), job.output / f"{decision}.csv")
    write_backtest(run.evidence.scores, job.output)
    write_csv(rejected_rows(job), job.output / "rejected.csv")
