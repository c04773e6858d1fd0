"""Our decoders on a CUDA card, behind the contract of `lanes.jobs`, with the very answers of the lanes.

A block of threads decodes one job at a time. `decoder` compiles `kernels/` for a model and starts them,
`layout` arranges the model in the card's memory, and `driver` alone speaks to the card.
"""
