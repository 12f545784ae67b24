"""One thing after another: an action that can be undone, a Job, and a wait for a person."""

import stepwell

BADGE = {
    "image": "busybox:1.37",
    "env": [{"name": "USERNAME", "value": "{{ input.username }}"}],
    "script": 'printf "badge-%s" "$USERNAME" > "$STEPWELL_OUTPUT"',
}


@stepwell.program("onboarding", jobs={"badge": BADGE})
async def onboarding(ctx, given):
    username = given["username"]
    close = stepwell.Undo(action="log", input={"message": f"closing the account of {username}"})
    await ctx.action("log", {"message": f"opening an account for {username}"}, name="account", compensate=close)
    badge = await ctx.job("badge", {"username": username}, retry=3)

    ctx.publish_state({"stage": "signing"})
    # A timeout raises StepError. Like any uncaught exception, it fails the run, and that closes the account.
    contract = await ctx.wait_for_signal("contract", timeout="14d")
    if contract != "signed":
        raise ValueError(f"{username} did not sign the contract")

    await ctx.action("log", {"message": f"welcome, {username}"}, name="welcome")
    ctx.publish_state({"stage": "done"})
    return {"badge": badge}
