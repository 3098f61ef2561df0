"""Models that R saved from lme4 or lmerTest."""
