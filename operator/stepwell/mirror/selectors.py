"""Translates a label selector into SQL/JSON path syntax, so that Postgres can filter runs by it."""

from stepwell.api.selectors import Requirement, parse_selector


def as_jsonpath(selector: str) -> str | None:
    """A predicate on `runs.labels`. None selects everything."""
    return " && ".join(map(_predicate, parse_selector(selector).requirements)) or None


def _predicate(requirement: Requirement) -> str:
    """The parser admits no key or value that would need quoting."""
    path = f'$."{requirement.key}"'
    if requirement.order:
        sign, bound = requirement.order
        if sign == ">":
            return f'({path} like_regex "{_at_least(bound + 1)}")'
        return f'({path} like_regex "^[0-9]+$" && !({path} like_regex "{_at_least(bound)}"))'
    test = " || ".join(f'{path} == "{value}"' for value in requirement.values) or f"exists({path})"
    return f"{'!' if requirement.negated else ''}({test})"


def _at_least(bound: int) -> str:
    """A pattern for whole numbers. Postgres's own `.double()` would take 1.5 and 1e3 too, and round long ones."""
    digits = str(bound)
    larger = (
        f"{digits[:at]}[{int(digit) + 1}-9][0-9]{{{len(digits) - at - 1}}}"
        for at, digit in enumerate(digits)
        if digit != "9"
    )
    return f"^0*({'|'.join([digits, *larger])}|[1-9][0-9]{{{len(digits)},}})$"
