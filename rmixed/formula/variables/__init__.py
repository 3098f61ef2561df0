"""From a table to the evaluated variables of a formula."""
