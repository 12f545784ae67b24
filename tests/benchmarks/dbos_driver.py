"""Drives DBOS through a pipe, so that its process listens on no port."""

import asyncio
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager

import psutil

from hack.errors import SetupError
from hack.files import CHECKOUT
from tests.benchmarks.client import unique

PYTHON = CHECKOUT / ".venv" / "bench" / "bin" / "python"


class DbosDriver:
    def __init__(self, process):
        self._process, self._endings = process, {}

    async def chain(self, steps):
        name = unique("chain")
        ending = self._endings[name] = asyncio.get_running_loop().create_future()
        self._process.stdin.write(f"{name} {steps}\n".encode())
        await ending

    async def listen(self, log):
        async for line in self._process.stdout:
            self._endings.pop(line.decode().strip()).set_result(None)
        raise SetupError(f"DBOS exited:\n{log.read_text()[-2000:]}")


@asynccontextmanager
async def running_dbos(bench):
    if not PYTHON.exists():
        raise SetupError("DBOS is not installed. `make bench` installs it.")
    log = bench.servers.directory / "dbos.log"
    environment = {"DATABASE_URL": bench.servers.database("dbos"), "SERVICE_URL": bench.servers.service_url}
    with log.open("wb") as errors:
        process = await asyncio.create_subprocess_exec(
            PYTHON,
            "-m",
            "tests.benchmarks.dbos_process",
            stdin=PIPE,
            stdout=PIPE,
            stderr=errors,
            env=environment,
            cwd=CHECKOUT,
        )
    dbos, bench.meter.processes["DBOS"] = DbosDriver(process), psutil.Process(process.pid)
    try:
        async with asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(dbos.listen(log))
            yield dbos
            listening.cancel()
    finally:
        del bench.meter.processes["DBOS"]
        if process.returncode is None:
            process.terminate()
        await process.wait()
