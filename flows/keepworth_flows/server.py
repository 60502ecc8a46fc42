"""Prefect's own server, in a child process on loopback.

Left to itself, Prefect allows the embedded server 20 s to start, kills it 5 s after asking it to stop, lets it write
tracebacks to the user's terminal, and leaves it running if the parent is killed. Here it has as long as it needs, logs
to a file, and stops when its standard input closes, which the system does however the parent ends.
"""

import gc
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from keepworth.errors import InputError

HOST = "127.0.0.1"
USUAL_PORT = 4200
DATABASE = "prefect.db"
START_SECONDS = 600.0
STOP_SECONDS = 10.0


@dataclass(frozen=True)
class LocalServer:
    process: "subprocess.Popen[str]"
    address: str
    log: Path

    def wait_until_ready(self) -> None:
        assert self.process.stdout is not None
        watchdog = threading.Timer(START_SECONDS, self.process.kill)
        watchdog.start()
        try:
            ready = any(line == "ready\n" for line in iter(self.process.stdout.readline, ""))
        finally:
            watchdog.cancel()
        if not ready:
            raise _not_started(self.log)


@contextmanager
def local_server(home: Path, *, scheduler: bool, port: int | None, temporary: bool) -> Iterator[LocalServer]:
    """Yields once the port is known and before the server is ready, so that the caller can import Prefect meanwhile."""
    log = home / "keepworth-server.log"
    ports = [port] if port else [USUAL_PORT, 0] if scheduler else [0]
    arguments = [str(int(scheduler)), str(int(temporary)), *map(str, ports)]
    with log.open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | {"PREFECT_HOME": str(home)},
            start_new_session=True,  # Ctrl-C must leave it up while the flow records how it ended
        )
    assert process.stdin is not None and process.stdout is not None
    try:
        bound = process.stdout.readline().strip()
        if bound == "taken":
            raise InputError(f"--port {port} is in use or not allowed. Choose another, or leave it out.")
        if not bound.isdecimal():
            raise _not_started(log)
        yield LocalServer(process, f"http://{HOST}:{bound}", log)
    finally:
        process.stdin.close()
        try:
            process.wait(STOP_SECONDS + 5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        process.stdout.close()


def _not_started(log: Path) -> OSError:
    last_lines = "\n  ".join(log.read_text(errors="replace").strip().splitlines()[-3:]) if log.exists() else ""
    return OSError(f"Prefect's server did not start. `keepworth run` does the same job without it.\n  {last_lines}")


def _serve(scheduler: bool, temporary: bool, ports: list[int]) -> None:
    listener = _listen(ports)
    home, port = Path(os.environ["PREFECT_HOME"]), listener.getsockname()[1]
    print(port, flush=True)
    stop, stopped = threading.Event(), threading.Event()

    def follow_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()
        if temporary:
            shutil.rmtree(home, ignore_errors=True)  # nothing in it is worth an orderly stop
        else:
            stopped.wait(STOP_SECONDS)
        os._exit(0)

    threading.Thread(target=follow_the_parent, daemon=True).start()
    os.environ.update(
        PREFECT_API_URL=f"http://{HOST}:{port}/api",
        PREFECT_SERVER_UI_ENABLED=str(scheduler),
        PREFECT_SERVER_UI_STATIC_DIRECTORY=str(home / "ui"),  # by default it writes among the installed packages
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
        PREFECT_SERVER_CORS_ALLOWED_ORIGINS=f"http://{HOST}:{port},http://localhost:{port}",  # not any page's scripts
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="WARNING",
    )
    os.environ.setdefault("PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS", "10")
    if temporary:
        os.environ.update(
            PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{home / DATABASE}",
            PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
            PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        )
    gc.disable()  # a quarter of the import's time goes on collections that find nothing

    import uvicorn
    from prefect.server.api.server import create_app

    if temporary:
        _create_tables(home / DATABASE)
    app = create_app(ephemeral=not scheduler, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2))

    def announce_then_stop() -> None:
        while not server.started:
            time.sleep(0.05)
        print("ready", flush=True)
        stop.wait()
        server.should_exit = True

    threading.Thread(target=announce_then_stop, daemon=True).start()
    server.run(sockets=[listener])
    stopped.set()


def _create_tables(database: Path) -> None:
    """A database for one run needs no history: replaying Prefect's migrations would double the start-up."""
    import sqlalchemy
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    engine = sqlalchemy.create_engine(f"sqlite:///{database}")
    with engine.begin() as connection:
        for table in provide_database_interface().Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            for index in table.indexes:
                connection.execute(CreateIndex(index, if_not_exists=True))  # Prefect declares one of them twice
    engine.dispose()


def _listen(ports: list[int]) -> socket.socket:
    for port in ports:
        try:
            return socket.create_server((HOST, port))
        except OSError:
            continue
    print("taken", flush=True)
    sys.exit(1)


if __name__ == "__main__":
    _serve(sys.argv[1] == "1", sys.argv[2] == "1", [int(port) for port in sys.argv[3:]])
