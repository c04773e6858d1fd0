"""A model's distance, and its lightest logical errors."""
