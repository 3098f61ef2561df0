"""Moved to `rmixed.typeset.numbers`."""

from rmixed.typeset.numbers import *  # noqa: F403
