import pytest

from stepwell.engine.state.run import fold
from stepwell.programs.checking import difference
from tests.support.programs import Program, programs_of


async def original(ctx, given):
    await ctx.wait_for_signal("go")
    return {"total": 1}


async def other_output(ctx, given):
    await ctx.wait_for_signal("go")
    return {"total": 2}


async def fails(ctx, given):
    await ctx.wait_for_signal("go")
    raise ValueError("no")


async def continues(ctx, given):
    await ctx.wait_for_signal("go")
    ctx.continue_as_new({"lap": 2})


async def patched(ctx, given):
    await ctx.wait_for_signal("go")
    return {"total": 2 if ctx.patched("more") else 1}


def check(function, run, state=None, continued_with=None):
    return difference(programs_of(function)["main"], run.ref, state or run.state, continued_with)


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (original, None),
        (patched, None),
        (other_output, 'returns {"total":1}, but the code now returns {"total":2}'),
        (fails, "now fails: the program raised ValueError: no"),
        (continues, 'now continues as new with {"lap":2}'),
    ],
)
def test_an_ending_counts_only_once_the_run_has_reached_it(function, said):
    run = Program(original)
    assert check(function, run) is None
    run.send("go")
    found = check(function, run)
    assert said in found if said else found is None


def test_a_new_side_effect_after_the_last_call_differs_and_is_not_run():
    ran = []

    async def longer(ctx, given):
        await ctx.wait_for_signal("go")
        await ctx.side_effect(lambda: ran.append(1))

    run = Program(original)
    run.send("go")
    assert "which the history does not have" in check(longer, run)
    assert ran == []


def test_a_history_that_continued():
    run = Program(continues)
    run.send("go")
    before = fold(run.facts[: run.state.continued.seq - 1])
    assert check(continues, run, before, {"lap": 2}) is None
    assert "but the code now returns" in check(original, run, before, {"lap": 2})
