"""The decoding algorithms, each in a module with a `build(spec)`. `demts.registry.table` lists them."""
