"""All that follows the fit: tests, intervals, resampling, marginal means and diagnosis. Internal."""
