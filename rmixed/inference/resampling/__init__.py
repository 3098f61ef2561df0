"""Simulation, the bootstrap, and deletion of rows."""
