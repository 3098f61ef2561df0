"""Short, runnable tours of rmixed."""
