"""From sets to rates: supports, injection, sampling and the floor."""
