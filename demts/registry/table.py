"""The built-in decoders, by the names that `--decoder` takes. `docs/architecture.md` shows how to add one."""

from demts.registry import others, ours

DECODERS = {
    "relay": ours.RELAY,
    "minsum": ours.MINSUM,
    "elms": ours.ELMS,
    "impulse": ours.IMPULSE,
    "escape": ours.ESCAPE,
    "escape-correlated": ours.ESCAPE_CORRELATED,
    "relay-correlated": ours.RELAY_CORRELATED,
    "bposd": others.BPOSD,
    "bplsd": others.BPLSD,
    "pymatching": others.MATCHING,
    "pymatching-correlated": others.CORRELATED_MATCHING,
    "fusion_blossom": others.OF_SINTER,
    "hypergraph_union_find": others.OF_SINTER,
    "mw_parity_factor": others.OF_SINTER,
    "vacuous": others.OF_SINTER,
}
