"""The whole failure rate, by sequential Monte Carlo. `docs/whole-rate.md` has the method.

`descent` and `mcmc` are the estimator, which is unbiased for any plan. `levels`, `pilot`, `history`,
`planner` and `allocation` make the plans, and so decide only how soon the error bar shrinks.
"""
