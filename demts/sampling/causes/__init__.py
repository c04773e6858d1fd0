"""Why the sampled failures failed: their blame, their cores, and the logical errors in them."""
