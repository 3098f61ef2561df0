"""What a singular or unconverged fit means, lme4's included."""
