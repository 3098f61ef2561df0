"""A reader for what R's ``saveRDS`` and ``save`` write. It builds plain values and never runs anything."""

from rmixed.io.rds.deparse import deparse
from rmixed.io.rds.file import HEADER_BYTES, RFile, read, read_stream, recognise
from rmixed.io.rds.frames import to_frame
from rmixed.io.rds.objects import Call, Environment, Instance, Opaque, RObject, Symbol, Vector

__all__ = [
    "HEADER_BYTES",
    "Call",
    "Environment",
    "Instance",
    "Opaque",
    "RFile",
    "RObject",
    "Symbol",
    "Vector",
    "deparse",
    "read",
    "read_stream",
    "recognise",
    "to_frame",
]
