"""Saved models, in the format that docs/saved-format.md describes.

``archive`` turns a tree of JSON values and arrays into a zip file and back, and ``record`` reads such a tree with
checks. The other modules map each field by hand, so that no change to a class changes the format. They know only
today's version, into which ``migration`` turns the others. A change that a released reader would misread needs a new
``archive.VERSION``.
"""

from rmixed.io.saved.model import read_model, write_model

__all__ = ["read_model", "write_model"]
