"""Files: tables, R's serialised objects and saved models."""
