"""The operator, with the arguments and rights that the chart gives it."""

import asyncio
from contextlib import suppress

import aiohttp
import psutil
from prometheus_client.parser import text_string_to_metric_families

from hack.daemon import Daemon, wait_until
from tests.benchmarks.report import WrongResultError, require
from tests.benchmarks.servers import BACKGROUND


class Operator:
    def __init__(self, servers, session, profile):
        self._site, self._session, self._profile = servers, session, profile
        self._daemon = Daemon("operator", servers.directory)
        self._samples = servers.directory / "samples"

    @property
    def process(self):
        process = self._daemon.process
        return next(iter(process.children()), None) if process and self._profile else process

    @property
    def log(self):
        return self._daemon.log.read_text()

    def spawn(self, *flags, background=False):
        command = self._site.launch.command(self._site.addresses)
        if not background:
            command.remove(f"--namespace={BACKGROUND}")
        if self._profile:
            options = ["--format=raw", "--subprocesses", "--nonblocking", f"--output={self._samples}"]
            command = ["py-spy", "record", *options, "--", *command]
        self._daemon.log.write_text("")
        self._daemon.start([*command, *flags], environment=self._site.launch.environment())

    async def wait_until_leader(self):
        while True:
            self.require_running()
            with suppress(aiohttp.ClientError):
                if any(sample.value for sample in await self._metric("stepwell_leader")):
                    await self._get("/readyz")
                    return
            await asyncio.sleep(0.2)

    async def writes(self):
        """How many requests it has made to the API server, but for reads."""
        samples = await self._metric("stepwell_api_requests_total")
        return sum(sample.value for sample in samples if sample.labels["method"] != "GET")

    def require_running(self):
        if not self._daemon.is_running:
            raise WrongResultError(f"The operator exited:\n{self.log[-2000:]}")

    def check_log(self):
        for line in self.log.splitlines():
            require('"exception"' not in line and "Traceback" not in line, f"The operator logged an exception: {line}")

    def stop(self):
        if self._profile and (process := self.process):
            with suppress(psutil.NoSuchProcess):
                process.terminate()
            wait_until(lambda: not self._daemon.is_running, 60)
        self._daemon.stop(grace_seconds=60)
        if self._profile and self._samples.exists():
            with self._profile.open("a") as profile:
                profile.write(self._samples.read_text())
            self._samples.unlink()

    async def _metric(self, name):
        lines = [line for line in (await self._get("/metrics")).splitlines() if line.startswith(name)]
        families = text_string_to_metric_families("\n".join(lines))
        return [sample for family in families for sample in family.samples if sample.name == name]

    async def _get(self, path):
        async with self._session.get(f"http://{self._site.addresses.listen}{path}") as response:
            return await response.text()
