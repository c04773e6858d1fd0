"""Our decoders on a CUDA card, behind the contract of `lanes.jobs`, with the very answers of the lanes.

A block of threads decodes one job at a time. `layout` and `part` put a model on the card, `program`
joins the files of `kernels/` into a source for it, and `decoder` launches that. Only `driver` speaks to CUDA.
"""
