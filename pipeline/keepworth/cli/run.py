"""`keepworth run`."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import typer


def command(
    export: str,
    out: Path = Path("reports"),
    as_of: str | None = None,
    config: Path | None = None,
    overrides: Annotated[list[str] | None, typer.Option("--set")] = None,
) -> None:
    """Value every customer of an export and write the report."""
    from keepworth.job import Job, map_here
    from keepworth.settings.load import load_settings
    from keepworth.stages import STAGES

    settings = load_settings(export, config, [*(overrides or []), *([f"as_of={as_of}"] if as_of else [])])
    (out / "cache").mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(dir=out, prefix="run-"))
    job = Job(export, settings, folder / "work", folder, out / "cache")
    job.work.mkdir()
    for stage in STAGES:
        start = time.perf_counter()
        stage.run(job, map_here)
        print(f"{stage.doing}: {time.perf_counter() - start:.1f} s", file=sys.stderr)
    (out / "latest").unlink(missing_ok=True)
    (out / "latest").symlink_to(folder.name)
