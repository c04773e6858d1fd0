"""Tables, text, plots and drawings."""
