"""Mixed models as criteria on manifolds: from a design to an estimate. Internal."""
