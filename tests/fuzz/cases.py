"""Seeded random inputs. STEPWELL_FUZZ=100 tries a hundred times as many, and a failure prints its seed."""

import os
from inspect import signature
from random import Random

import pytest

_FACTOR = int(os.environ.get("STEPWELL_FUZZ") or 1)

AWKWARD = [*"\0\t\n\r \x1a\x7f\x85\xa0\u2028\ufeff\uffffé٣²\u017f😀'\"\\%$#&*!?:,-./@09aZ{}[]()", "{{", "}}", "\r\n"]


def fuzz(count):
    """Make a test of a function that checks one case. It takes a Random, and then any fixtures that it names."""

    def decorate(check):
        def test(request):
            fixtures = [request.getfixturevalue(name) for name in list(signature(check).parameters)[1:]]
            for seed in range(count * _FACTOR):
                try:
                    check(Random(seed), *fixtures)
                except Exception as error:
                    error.add_note(f"Seed {seed}")
                    raise

        return pytest.mark.timeout(180 * _FACTOR)(test)

    return decorate


def soup(rng, tokens=AWKWARD, longest=6):
    return "".join(rng.choices(tokens, k=rng.randint(0, longest)))


def mutate(rng, data, tokens=()):
    """Text or bytes with a few parts inserted, replaced, dropped, repeated or cut off."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(data))
        end = start + rng.choice([0, 0, 1, 1, 2, 8])
        new = rng.choice(tokens if tokens and rng.random() < 0.6 else AWKWARD)
        if isinstance(data, bytes):
            new = rng.randbytes(1) if rng.random() < 0.2 else new.encode()
        middle = rng.choice([new, new, new, data[:0], data[start:end] * rng.choice([2, 2, 40])])
        data = data[:start] + (middle + data[end:] if rng.random() < 0.95 else data[:0])
    return data


def json_value(rng, text=soup, depth=3):
    kind = rng.randrange(7 if depth else 5)
    if kind == 5:
        return [json_value(rng, text, depth - 1) for _ in range(rng.randrange(4))]
    if kind == 6:
        return {text(rng): json_value(rng, text, depth - 1) for _ in range(rng.randrange(4))}
    number = rng.choice([0, -1, 2**63 - 1, -(2**63), rng.randint(-999, 999), rng.random(), 1.5e-9, -2.5e15])
    return [rng.choice([None, True, False]), number][kind] if kind < 2 else text(rng)
