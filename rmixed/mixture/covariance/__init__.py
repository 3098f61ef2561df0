"""The forms of a covariance, and the parameters and data in each form. Internal."""
