"""Missed visits: their imputation, and the pooling of the fits that follow."""
