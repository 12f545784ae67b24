"""The client's calls that read logs."""

from stepwell.client.reading import Reading


class Logs(Reading):
    pass
