"""The action that the workers of queue `transcode` run."""

import asyncio
import os
import signal

from pydantic import BaseModel

import stepwell


class Video(BaseModel):
    name: str
    seconds: float


@stepwell.action("transcode")
async def transcode(ctx: stepwell.ActionContext, video: Video) -> dict[str, str]:
    ctx.logger.info("transcoding %s under key %s", video.name, ctx.idempotency_key)
    await asyncio.sleep(video.seconds / 2)
    if os.environ.get("DIE_HALFWAY"):
        os.kill(os.getpid(), signal.SIGKILL)  # As when its node is lost: it tells nobody.
    await asyncio.sleep(video.seconds / 2)
    # Whichever worker gets this far writes the same file, so a repeat does no harm.
    return {"file": f"{video.name}-{ctx.idempotency_key}.webm"}
