"""The page."""

from html import escape

from keepworth.report.run import Run


def render_page(run: Run) -> str:
    return f"<!doctype html><meta charset=utf-8><title>Keepworth</title><pre>{escape(run.summary.model_dump_json(indent=2))}</pre>"
