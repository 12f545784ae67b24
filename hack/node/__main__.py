"""Runs the node until SIGTERM. `hack.cluster` starts it."""

import argparse
import asyncio
import logging
import os
import resource
import signal
import ssl
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from hack.node.api import Api
from hack.node.kubelet import Kubelet
from hack.node.runtime import Runtime
from hack.node.server import Server
from hack.node.tasks import Tasks

_OPEN_FILES = 8192


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m hack.node", description=__doc__)
    parser.add_argument("--kubeconfig", type=Path, required=True, help="with a token and an embedded authority")
    parser.add_argument("--directory", type=Path, required=True, help="for the Pods' volumes and logs")
    parser.add_argument("--port", type=int, required=True, help="on loopback, for the API server to fetch logs")
    parser.add_argument("--certificate", type=Path, required=True)
    parser.add_argument("--key", type=Path, required=True)
    parser.add_argument("--client-authority", type=Path, required=True, help="who signed the API server's certificate")
    parser.add_argument("--paths", choices=["auto", "rewrite"], default="auto", help="rewrite: no mount namespaces")
    return parser.parse_args()


async def serve(arguments: argparse.Namespace) -> None:
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=arguments.client_authority)
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_cert_chain(arguments.certificate, arguments.key)
    arguments.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    async with AsyncExitStack() as cleanup:
        runtime = Runtime(arguments.directory.resolve(), allow_namespaces=arguments.paths == "auto")
        cleanup.callback(runtime.close)
        logging.info("Pods get their paths by %s", "mount namespaces" if runtime.uses_namespaces else "rewriting")
        api = Api(arguments.kubeconfig)
        cleanup.push_async_callback(api.close)
        tasks = Tasks()
        cleanup.push_async_callback(tasks.cancel)
        kubelet = Kubelet(api, runtime, tasks)
        server = Server(kubelet)
        await server.start(arguments.port, tls)
        cleanup.push_async_callback(server.stop)
        running = asyncio.create_task(kubelet.run(arguments.port))
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, running.cancel)
        with suppress(asyncio.CancelledError):
            await running


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # Each running container holds two pipes open, and the usual limit is below the node's capacity.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
    os.umask(0o022)  # A kubelet's, and so each container's.
    asyncio.run(serve(parse_arguments()))


if __name__ == "__main__":
    main()
