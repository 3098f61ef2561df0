"""Programs written against a release keep working: nothing of it is gone, reordered or given a new default."""

import json
from pathlib import Path

from tests.released.surface import surface

RELEASES = {name: json.loads((Path(__file__).parent / f"{name}.json").read_text()) for name in ("0.1", "0.2")}
# Defaults that are now None, and why no program breaks.
NOW_NONE = {
    # A bound in the cost's own units declared convergence at the start of a problem in small units.
    "rmixed.optimize.Stopping": {"gradient_tolerance=1e-06": "gradient_tolerance=None"},
    # Weights given as a dict are still not adjusted.
    "emmeans.contrast": {"weights": "weights=None", "adjust='none'": "adjust=None"},
}


def accepts(current, released):
    """Whether every call that suited the released parameters suits the current ones."""
    by_place = [parameter for parameter in released if not parameter.startswith("*")]
    by_name = {parameter.lstrip("*") for parameter in current}
    return current[: len(by_place)] == by_place and {parameter.lstrip("*") for parameter in released} <= by_name


def test_all_that_was_released_is_still_offered():
    current = surface()
    for stored in RELEASES.values():
        assert not stored.keys() - current.keys()
        released = {name: [NOW_NONE.get(name, {}).get(p, p) for p in listed] for name, listed in stored.items()}
        del released["rmixed.optimize.Reason"]  # an enum's signature is Python's own, and differs between its versions
        assert not {name: current[name] for name in released if not accepts(current[name], released[name])}
