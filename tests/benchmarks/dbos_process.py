"""The DBOS process. Each line of input, `NAME STEPS`, runs a workflow, and its name is printed when that ends."""

import asyncio
import os
import sys

import aiohttp
import uvloop
from dbos import DBOS, SetWorkflowID


async def main():
    DBOS(config={"name": "bench", "system_database_url": os.environ["DATABASE_URL"], "sys_db_pool_size": 32})
    service = os.environ["SERVICE_URL"]

    @DBOS.step()
    async def call(number):
        async with session.get(f"{service}/items/{number}") as response:
            return await response.json()

    @DBOS.workflow()
    async def chain(steps):
        for number in range(steps):
            await call(number)

    async def run(name, steps):
        with SetWorkflowID(name):
            await chain(int(steps))
        print(name, flush=True)

    orders = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
    DBOS.launch()
    try:
        async with aiohttp.ClientSession(raise_for_status=True) as session, asyncio.TaskGroup() as tasks:
            async for line in orders:
                tasks.create_task(run(*line.decode().split()))
    finally:
        DBOS.destroy()


if __name__ == "__main__":
    uvloop.run(main())
