"""The whole failure rate, by thinning failures down a ladder of error rates. See `docs/whole-rate.md`."""
