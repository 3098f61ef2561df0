"""Mixtures of linear mixed models: each subject belongs to one of several unseen classes."""
