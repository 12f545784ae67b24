"""A parallel batch: every branch runs to its end, and a failure is one result among the others."""

import stepwell


@stepwell.program("batch")
async def batch(ctx, given):
    async def check(url):
        reply = await ctx.action("http", {"url": url}, name="fetch", retry=3, timeout="1m")
        return reply["status"]

    urls = given["urls"]
    results = await ctx.parallel(*[check(url) for url in urls], limit=given["atOnce"])
    broken = [url for url, result in zip(urls, results, strict=True) if isinstance(result, Exception)]
    await ctx.action("log", {"message": f"{len(broken)} of {len(urls)} links are broken"}, name="report")
    return {"working": len(urls) - len(broken), "broken": broken}
