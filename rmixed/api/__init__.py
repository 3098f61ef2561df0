"""The functions that users call, one to a module. They are public under their names in `rmixed`."""
