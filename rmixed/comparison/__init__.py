"""The same model fitted by statsmodels and by others, judged under one criterion."""
