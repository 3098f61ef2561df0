"""Many responses, or many starts, on one design at once."""
