"""Formulas in the language of R and lme4, turned into model matrices."""
