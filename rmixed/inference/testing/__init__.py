"""Tests of coefficients, terms and models, and marginal means."""
