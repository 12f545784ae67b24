"""A Pod's log as lines, wherever the API server's chunks end."""

from types import SimpleNamespace

import pytest

from stepwell.api.names import Ref
from stepwell.client.pod_logs import Pod, PodLogs


async def lines_of(log, chunk_bytes):
    async def stream(*_):
        for start in range(0, len(log), chunk_bytes):
            yield log[start : start + chunk_bytes]

    logs = PodLogs(SimpleNamespace(connection=SimpleNamespace(stream=stream)), Ref("shop", "run", "uid"))
    return [line async for line in logs.lines(Pod("pod", "step", "", True), follow=False, tail=None)]


@pytest.mark.parametrize("chunk_bytes", [1, 3, 100])
async def test_lines_do_not_depend_on_the_chunks(chunk_bytes):
    log = "é\r\n\n".encode() + b"cut \xc3\nlast"
    assert await lines_of(log, chunk_bytes) == ["é", "", "cut \ufffd", "last"]


async def test_a_very_long_line_comes_in_pieces_of_whole_characters():
    pieces = await lines_of(("€" * 50_000 + "\n").encode(), 4096)
    assert len(pieces) == 3
    assert set("".join(pieces)) == {"€"}
    assert sum(map(len, pieces)) == 50_000
