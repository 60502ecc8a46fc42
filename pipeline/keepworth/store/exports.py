"""Which export to read, where EXPORT is a pattern such as `exports/*`, and which runs are of the same one."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from keepworth.errors import InputError
from keepworth.records import Notice
from keepworth.store.record import without_credentials

MARKER = "_SUCCESS"

_DATED = re.compile(
    r"(?<!\d)(?:19|20)\d\d[-_./]?(?:0[1-9]|1[0-2])(?:[-_./]?[0-3]\d(?:[T_ -]?\d\d(?:[-:]?\d\d){0,2}Z?)?)?(?!\d)"
)
_UNFINISHED = re.compile(r"\.(tmp|part|partial|filepart|crdownload|inprogress|_copying_)(/|$)|(^|/)_temporary/", re.I)
_DATA = re.compile(r"\.(csv|tsv|txt|parquet|pq|json|jsonl|ndjson|xlsx?|gz|zst|bz2|zip|sqlite3?|db|duckdb)$", re.I)
_NOTES = re.compile(r"readme|notes|licen[cs]e|manifest", re.I)


@dataclass(frozen=True)
class Choice:
    export: str  # absolute, so that it means the same to a scheduled run and to a worker
    feed: str
    notices: tuple[Notice, ...] = ()


def absolute(export: str) -> str:
    return export if "://" in export else str(Path(export).expanduser().absolute())


def is_pattern(export: str) -> bool:
    return "*" in export if "://" in export else bool(re.search(r"[*?[]", export)) and not Path(export).exists()


def choose_export(export: str) -> Choice:
    if not export.strip():
        raise InputError("EXPORT is empty. Give the folder that holds payments or subscriptions.")
    given, export = export, absolute(export)
    if is_pattern(given):
        return _newest_complete(export)
    if "://" not in export and not Path(export).exists():
        raise InputError(f"{given}: no such folder or file. Give the folder that holds payments or subscriptions.")
    return Choice(export, _feed(export))


def _feed(export: str) -> str:
    """exports/2024-06-01 and exports/2024-06-02 are both exports/*."""
    if "://" in export:
        return _DATED.sub("*", without_credentials(export).rstrip("/"))
    # A link such as exports/current keeps its own name while it is pointed at one night after another.
    path = Path(export)
    return _DATED.sub("*", (path.parent.resolve() / path.name if path.is_symlink() else path.resolve()).as_posix())


def _newest_complete(pattern: str) -> Choice:
    from fsspec.core import url_to_fs

    shown = without_credentials(pattern)
    try:
        system, inside = url_to_fs(pattern.rstrip("/"))
    except (ImportError, ValueError) as error:
        raise InputError(f"{shown}: cannot list this storage: {error}.") from error
    matches = {
        name: info
        for name, info in system.glob(inside, detail=True).items()
        if not PurePosixPath(name).name.startswith(".") and (system.isdir(name) or _is_data(name))
    }
    if not matches:
        raise InputError(f"{shown}: nothing matches this pattern. It should match the folders that hold the exports.")
    names = _newest_first(matches)
    marked = [system.exists(f"{name}/{MARKER}") for name in names]
    skipped: list[str] = []
    for place, name in enumerate(names):
        if marked[place]:
            fault = None
        elif any(marked[place + 1 : place + 8]):
            fault = f"it has no {MARKER} file, as the earlier ones have"
        else:
            fault = _fault(system, name, names[place + 1 : place + 2])
        if fault is None:
            notices = tuple(Notice(message=f"A newer export was passed over. {reason}.") for reason in skipped[:3])
            return Choice(system.unstrip_protocol(name) if "://" in pattern else name, _feed(pattern), notices)
        skipped.append(f"{PurePosixPath(name).name} is not complete: {fault}")
    raise InputError(f"{shown}: no match is a complete export. {skipped[0]}. Run again once it has been delivered.")


def _newest_first(matches: dict[str, Any]) -> list[str]:
    """By the date or the serial number in the names; else by when they were written."""
    dates = {name: [re.sub(r"\D", "", found) for found in _DATED.findall(name)] for name in matches}
    numbers = {name: [int(number) for number in re.findall(r"\d+", name)] for name in matches}
    if len({tuple(found) for found in dates.values()}) > 1:
        return sorted(matches, key=lambda name: (len(dates[name]), dates[name], numbers[name], name), reverse=True)
    varying = sum(len(set(column)) > 1 for column in zip(*numbers.values(), strict=False))
    if varying == 1 and len({re.sub(r"\d+", "", name) for name in matches}) == 1:
        return sorted(matches, key=lambda name: numbers[name], reverse=True)
    return sorted(matches, key=lambda name: (matches[name].get("mtime") or 0, name), reverse=True)


def _fault(system: Any, export: str, before: list[str]) -> str | None:
    files = _listing(system, export)
    if unfinished := next((name for name in files if _UNFINISHED.search(name)), None):
        return f"{unfinished} is still being written"
    if not any(map(_is_data, files)):
        return "it holds no data"
    for name, (path, size) in files.items():
        if _is_data(name) and (size == 0 or (name.endswith(".parquet") and system.cat_file(path, -4) != b"PAR1")):
            return f"{name} is empty or cut off"
    if before and system.isdir(export) and system.isdir(before[0]):
        lacking = _tables(_listing(system, before[0])) - _tables(files)
        if lacking:
            return f"it lacks {min(lacking)}, which the one before it has"
    return None


def _listing(system: Any, export: str) -> dict[str, tuple[str, int]]:
    found = system.find(export, detail=True)
    return {
        path.removeprefix(export).strip("/") or PurePosixPath(path).name: (path, info["size"])
        for path, info in sorted(found.items())
    }


def _is_data(name: str) -> bool:
    file = PurePosixPath(name).name
    return bool(_DATA.search(file)) and not file.startswith((".", "_", "~")) and not _NOTES.match(file)


def _tables(files: dict[str, Any]) -> set[str]:
    return {re.split(r"[./\d]", name.lower())[0].strip("-_ ") for name in files if _is_data(name)} - {""}
