"""From any criterion to a certified optimum."""
