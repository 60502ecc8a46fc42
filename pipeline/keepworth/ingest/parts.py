"""Clean rows on disk: Parquet files in order of slot, so that a range of customers is read without the rest."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from keepworth.ingest.tables import SLOTS, slot_of

_ROW_GROUP = 32_768


def write(frame: pl.DataFrame, path: Path) -> None:
    slot = frame.select(slot_of(pl.col("customer_id")).alias("slot")).to_series()
    frame = frame.with_columns(slot)
    if not slot.is_sorted():
        frame = frame.rechunk()[np.argsort(slot.to_numpy(), kind="stable")]
    save(frame, path)


def save(frame: pl.DataFrame, path: Path) -> None:
    with system_errors():
        frame.write_parquet(path, compression="lz4", row_group_size=_ROW_GROUP)


@contextmanager
def system_errors() -> Iterator[None]:
    """polars tells of a full or failing disk only in the text of an error of its own."""
    try:
        yield
    except (pl.exceptions.PolarsError, OSError) as error:
        if found := re.search(r"\(os error (\d+)\)", str(error)):
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from error
        raise


def scan(paths: Sequence[Path], slots: range = range(SLOTS)) -> pl.LazyFrame:
    rows = pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)
    if slots == range(SLOTS):
        return rows
    if not slots:
        return rows.clear()
    return rows.filter(pl.col("slot").is_between(pl.lit(slots[0], pl.UInt16), pl.lit(slots[-1], pl.UInt16)))


def count(paths: Sequence[Path]) -> int:
    return int(scan(paths).select(pl.len()).collect().item())


def split(slots: range, pieces: int) -> list[range]:
    size = -(-len(slots) // max(pieces, 1))
    return [slots[start : start + size] for start in range(0, len(slots), size)]
