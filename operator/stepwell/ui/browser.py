"""Opens the page without putting its secret on a command line, where every user of the machine could read it."""

import contextlib
import html
import os
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def opened(link: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="stepwell-ui-") as private:
        page = Path(private, "open.html")
        page.write_text(f'<!doctype html><meta http-equiv="refresh" content="0;url={html.escape(link)}">')
        # With no display, a text browser would take over the terminal.
        if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        yield
