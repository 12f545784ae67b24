"""Python imports this as the operator starts. Its image has no name for its uid, and so it has none here."""

import os
import pwd


def _getpwuid(uid, look_up=pwd.getpwuid):
    if uid == os.getuid():
        raise KeyError(f"getpwuid(): uid not found: {uid}")
    return look_up(uid)


pwd.getpwuid = _getpwuid
