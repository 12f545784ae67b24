"""What a probe or a hook does once: run a command in the container, or call a port on loopback."""

import asyncio
import json
import os
import signal
from dataclasses import dataclass, replace

import aiohttp

from hack.node.api import Json
from hack.node.launch import Launch
from hack.node.runtime import Process, Runtime, StartError
from hack.ports import LOOPBACK

_OUTPUT_BYTES = 10 * 1024


class ProbeError(Exception):
    """It could not be tried. A kubelet counts that as neither a pass nor a failure."""


@dataclass(frozen=True)
class Prober:
    runtime: Runtime
    container: Json
    launch: Launch
    process: Process

    async def failure(self, action: Json) -> str | None:
        """What the probe or hook said, if it failed."""
        seconds = action.get("timeoutSeconds")
        match action:
            case {"exec": {"command": command}}:
                return await self._execute(command, seconds)
            case {"sleep": {"seconds": pause}}:
                await asyncio.sleep(pause)
                return None
            case {"tcpSocket": target}:
                return await _connect(self._port(target), seconds)
            case {"httpGet": target}:
                return await _get(target, self._port(target), seconds)
        raise ProbeError("the local node supports only exec, httpGet, tcpSocket and sleep")

    async def _execute(self, command: list[str], seconds: int | None) -> str | None:
        output = bytearray()
        try:
            process = await self.runtime.start(
                replace(self.launch, command=command),
                lambda _, chunk: output.extend(chunk[: _OUTPUT_BYTES - len(output)]),
                inside=self.process,
            )
        except StartError as error:
            raise ProbeError(f"failed to exec in container: OCI runtime exec failed: exec failed: {error}") from None
        try:
            code = await asyncio.wait_for(asyncio.shield(process.exit_code), seconds)
        except TimeoutError:
            return f"command timed out: {json.dumps(' '.join(command))} timed out after {seconds}s"
        finally:
            process.send(signal.SIGKILL)
        return output.decode(errors="replace") if code else None

    def _port(self, target: Json) -> int:
        if target.get("host", LOOPBACK) not in {LOOPBACK, "localhost"}:
            raise ProbeError(f"the local node calls only {LOOPBACK}, not {target['host']}")
        named = {port.get("name"): port["containerPort"] for port in self.container.get("ports", [])}
        port = named.get(target["port"], target["port"])
        if not isinstance(port, int):
            raise ProbeError(f'port "{port}" not found')
        return port


async def _connect(port: int, seconds: int | None) -> str | None:
    try:
        _, writer = await asyncio.wait_for(asyncio.open_connection(LOOPBACK, port), seconds)
    except OSError as error:
        return _dial_failure(port, error)
    writer.close()
    return None


async def _get(target: Json, port: int, seconds: int | None) -> str | None:
    url = f"{target['scheme'].lower()}://{LOOPBACK}:{port}/{target.get('path', '').lstrip('/')}"
    headers = [(header["name"], header["value"]) for header in target.get("httpHeaders", [])]
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(seconds)) as session,
            session.get(url, headers=headers, ssl=False, allow_redirects=False) as response,
        ):
            return None if response.ok else f"HTTP probe failed with statuscode: {response.status}"
    except TimeoutError:
        return f'Get "{url}": context deadline exceeded'
    except aiohttp.ClientConnectorError as error:
        return f'Get "{url}": {_dial_failure(port, error)}'
    except aiohttp.ClientError as error:
        return f'Get "{url}": {error}'


def _dial_failure(port: int, error: OSError) -> str:
    cause = f"connect: {os.strerror(error.errno).lower()}" if error.errno else "i/o timeout"
    return f"dial tcp {LOOPBACK}:{port}: {cause}"
