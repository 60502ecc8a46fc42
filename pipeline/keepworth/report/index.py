"""The page of past runs."""

from html import escape
from pathlib import Path

from keepworth.store.results import PastRun


def write_index(out: Path, runs: list[PastRun]) -> None:
    links = "".join(f'<li><a href="{escape(run.name)}/report.html">{run.as_of}</a>' for run in runs if run.kept)
    (out / "index.html").write_text(f"<!doctype html><title>Keepworth</title><ul>{links}</ul>", encoding="utf-8")
