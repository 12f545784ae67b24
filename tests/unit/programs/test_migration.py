import pytest

from stepwell import Undo
from tests.support.programs import Program


async def original(ctx, given):
    await ctx.action("work", {"do": "a"}, compensate=Undo(action="work"))
    await ctx.action("work", {"do": "b"})
    await ctx.sleep("1h")


def at_the_second_call():
    run = Program(original)
    run.ok("work.1")
    return run


def after_a(*more):
    async def main(ctx, given):
        await ctx.action("work", {"do": "a"})
        for call in more:
            await call(ctx)

    return main


def b(ctx):
    return ctx.action("work", {"do": "b"})


async def crash(ctx):
    raise KeyError("typo")


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (after_a(lambda ctx: ctx.sleep("1s")), "but the code now calls sleep '1s'"),
        (after_a(lambda ctx: ctx.action("work", {"do": "c"})), """calls action 'work' with {"do":"c"}"""),
        (after_a(), "but the code now ends there"),
        (after_a(crash), "but the code now fails there: the program raised KeyError"),
    ],
)
def test_other_code_holds_the_run_and_names_the_first_difference(code, words):
    run = at_the_second_call()
    assert run.deploy(code) == ["MigrationRequired"]
    assert run.outcome == "Suspended MigrationRequired"
    assert run.status["message"].startswith("""call 2 (work.2) was action 'work' with {"do":"b"}""")
    assert words in run.status["message"]
    assert run.ok("work.2") == ["StepSucceeded work.2"]
    assert run.deploy(code) == []
    assert run.deploy(original) == ["MigrationResolved", "CallMade sleep.3", "AttemptStarted sleep.3"]


def test_calls_that_were_in_turn_cannot_become_parallel_or_more():
    async def together(ctx, given):
        await ctx.parallel(ctx.action("work", {"do": "a"}), b(ctx))

    run = at_the_second_call()
    run.deploy(together)
    assert "and does so earlier" in run.status["message"]
    run.deploy(after_a(lambda ctx: ctx.parallel(b(ctx), ctx.sleep("1s"))))
    assert "calls sleep '1s', which the history does not have" in run.status["message"]


def test_another_version_or_a_missing_program_holds_the_run():
    run = at_the_second_call()
    run.deploy(original, version="2")
    assert "began on no version of the program, and the code declares version '2'" in run.status["message"]
    run.deploy(None)
    assert (run.outcome, "is not loaded" in run.status["message"]) == ("Suspended MigrationRequired", True)
    run.deploy(original)
    assert run.outcome == "Running"


def test_retries_names_and_what_is_still_to_come_may_change():
    run = at_the_second_call()
    assert run.deploy(after_a(lambda ctx: ctx.action("work", {"do": "b"}, retry=5, name="b"), b)) == []
    run.ok("work.2")
    assert run.open == ["work.3"]


def test_a_held_run_can_be_cancelled_and_is_undone_without_its_code():
    run = at_the_second_call()
    run.deploy(None)
    run.edit(cancel=True)
    run.ok("compensate:work.1")
    assert run.outcome == "Cancelled Cancelled"


def test_a_compensation_that_was_never_learnt_is_not_passed_over():
    run = Program(original)
    run.deploy(None)
    run.ok("work.1")
    run.edit(cancel=True)
    assert (run.outcome, run["compensate:work.1"]) == ("Failed CompensationFailed", "Failed UnknownCompensation")


def with_patch(guard):
    async def main(ctx, given):
        await ctx.action("work", {"do": "a"})
        await ctx.action("work", {"do": "new" if guard(ctx) else "b"})
        await ctx.action("work", {"again": guard(ctx)})

    return main


PATCHED = with_patch(lambda ctx: ctx.patched("p"))
DEPRECATED = with_patch(lambda ctx: ctx.deprecate_patch("p") or True)
REMOVED = with_patch(lambda ctx: True)


def test_a_run_that_has_passed_a_patch_keeps_the_old_path():
    run = at_the_second_call()
    assert run.deploy(PATCHED) == []
    run.ok("work.2")
    assert run.running["work.3"].input == {"again": False}
    assert run.deploy(DEPRECATED) == ["MigrationRequired"]


def test_a_run_that_has_not_passed_a_patch_takes_the_new_path():
    run = Program(original)
    run.deploy(PATCHED)
    run.ok("work.1")
    assert run.running["work.3"].input == {"do": "new"}
    assert run.deploy(DEPRECATED) == []
    assert run.deploy(REMOVED) == ["MigrationRequired"]


@pytest.mark.parametrize("code", [PATCHED, REMOVED])
def test_a_deprecated_patch_can_be_removed_or_brought_back(code):
    run = Program(DEPRECATED)
    run.ok("work.1")
    assert run.deploy(code) == []
    run.ok("work.3")
    assert run.running["work.4"].input == {"again": True}
