"""The built-in decoders, by their names for `--decoder`. `docs/adding-a-decoder.md` shows how to add one."""

from demts.registry import others, ours, post_processed

DECODERS = {
    "relay": ours.RELAY,
    "minsum": ours.MINSUM,
    "elms": ours.ELMS,
    "impulse": ours.IMPULSE,
    "escape": ours.ESCAPE,
    "escape-correlated": ours.ESCAPE_CORRELATED,
    "relay-correlated": ours.RELAY_CORRELATED,
    "bposd": post_processed.BPOSD,
    "bplsd": post_processed.BPLSD,
    "pymatching": others.MATCHING,
    "pymatching-correlated": others.CORRELATED_MATCHING,
    "fusion_blossom": others.OF_SINTER,
    "hypergraph_union_find": others.OF_SINTER,
    "mw_parity_factor": others.OF_SINTER,
    "vacuous": others.OF_SINTER,
}
