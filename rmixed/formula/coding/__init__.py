"""From variables to the columns of the model's matrices."""
