"""What 100 million subscribers and 10 billion events would need, scaled from one measured run."""

import json
from pathlib import Path

SUBSCRIBERS = 100_000_000
ROWS = 10_000_000_000 + 9 * SUBSCRIBERS  # events and payments
MACHINES = 32
SPREAD = ("ingest", "history", "value")
ESTIMATE_COLUMNS = ["Estimate for 100 million", "Measured", "One machine", f"{MACHINES} machines"]


def estimate(run: Path, *, subscribers: int, rows: int) -> list[list[str]]:
    table, alone, together = [], 0.0, 0.0
    for stage, seconds in json.loads((run / "summary.json").read_text())["seconds"].items():
        if stage == "ingest":
            cost, scaled = f"{seconds / rows * 1e9:.0f} ns a row", seconds * ROWS / rows
        elif stage == "models":
            cost, scaled = f"{seconds:.1f} s, fixed", seconds
        else:
            cost, scaled = f"{seconds / subscribers * 1e6:.1f} µs a subscriber", seconds * SUBSCRIBERS / subscribers
        shared = scaled / MACHINES if stage in SPREAD else scaled
        alone, together = alone + scaled, together + shared
        table.append([stage, cost, _minutes(scaled), _minutes(shared)])
    size = (run / "customers.csv").stat().st_size / subscribers
    held = f"{size * SUBSCRIBERS / 1e9:.0f} GB"
    return [
        *table,
        ["The whole run", "", _minutes(alone), _minutes(together)],
        ["The table of customers, as text", f"{size:.0f} bytes a subscriber", held, held],
    ]


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f} min"
