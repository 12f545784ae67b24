"""Which route a step took. The state keeps only where it led, so the route is found again by the engine's rules."""

from stepwell.engine.plan.plan import PlannedRoute, PlannedStep
from stepwell.engine.rules.flow import routes_for_carrying_on, routes_for_ending
from stepwell.engine.state.step import StepState


def routes_tried(step: PlannedStep, state: StepState) -> list[PlannedRoute]:
    """In order, for a step that has ended. Nothing is tried after a route without a condition."""
    carried_on = state.counts_as_succeeded and (state.tolerated or state.event is None)
    routes = routes_for_carrying_on(step) if carried_on else routes_for_ending(step, state)
    last = next((place for place, route in enumerate(routes) if route.when is None), len(routes))
    return routes[: last + 1]


def routes_taken(step: PlannedStep, state: StepState) -> list[PlannedRoute]:
    """Usually one. If several routes lead to the same steps, the state cannot say which it was, so all are given."""
    return [route for route in routes_tried(step, state) if tuple(route.spec.to) == state.chosen]
