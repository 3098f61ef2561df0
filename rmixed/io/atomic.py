"""Moved to `rmixed._atomic`."""

from rmixed._atomic import *  # noqa: F403
