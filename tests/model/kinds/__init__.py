"""Every kind of model. Each module of this folder has a dict `KINDS` of `Kind`s, and is found without being listed.

`pytest tests/model/test_every_kind.py -k NAME` tests the kinds whose name holds NAME.
"""

import importlib
import pkgutil

KINDS = {}
for _module in pkgutil.iter_modules(__path__):
    _own = importlib.import_module(f"{__name__}.{_module.name}").KINDS
    assert not _own.keys() & KINDS.keys(), f"{_module.name} repeats the name of a kind"
    KINDS |= _own
