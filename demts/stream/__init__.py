"""Record types, their msgpack codec, and the checks that keep a stream whole."""
