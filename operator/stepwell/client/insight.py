"""The client's calls that explain and draw."""

from stepwell.client.reading import Reading


class Insight(Reading):
    pass
