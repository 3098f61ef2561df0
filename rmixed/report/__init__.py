"""What a fit looks like to a reader: tables, summaries, plots and reports. Internal."""
