"""The algorithms, a module each. `demts.registry.table` lists them."""
