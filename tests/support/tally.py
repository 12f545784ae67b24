"""The program of the tests of queries and check-replay. They share it so that the operator need not restart."""

MODULE = """
import stepwell

@stepwell.program("tally", queries={"total": lambda published, times=1: published["total"] * times})
async def tally(ctx, given):
    total = given.get("total", 0) + await ctx.wait_for_signal("add")
    ctx.publish_state({"total": total})
    if total < 10:
        ctx.continue_as_new({"total": total})
    return {"total": total}

@stepwell.program("desk")
async def desk(ctx, given):
    await ctx.receive(0, updates={"double": lambda state, number: stepwell.Stop(state, reply=2 * number)})
"""


def serve(operator, new_namespace):
    """A namespace that has the Workflow `tally`."""
    operator.serve(actions={"files": {"tally.py": MODULE}})
    namespace = new_namespace()
    namespace.create("Workflow", "tally", spec={"program": "tally"})
    return namespace


def add(run, amount, total):
    run.send("add", payload=amount)
    run.until(lambda status: status.get("published") == {"total": total}, f"a total of {total}")
