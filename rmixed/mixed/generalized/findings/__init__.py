"""What a user must be told about a generalised fit."""
