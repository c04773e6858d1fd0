"""The whole failure rate, by splitting. `docs/method/splitting.md` derives it.

Splitting here is sequential Monte Carlo. Bravyi and Vargo's runs a Markov chain on each level of noise, and
is right only if the chains mix. This one carries weighted samples down the levels, and needs no mixing.

`descent`, `mcmc` and `estimator` give the rate, which is unbiased for any plan. `levels`, `pilot`, `history`,
`planner` and `allocation` make the plans, and so decide only how soon the error bar shrinks. `likeliest` and
`check` look where no noise is added. `point` and `rounds` run the plans, and `total` is the entry point.
"""
