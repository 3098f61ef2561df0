"""Moved to `rmixed.typeset.frames`."""

from rmixed.typeset.frames import *  # noqa: F403
