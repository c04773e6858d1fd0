"""The declarations of other people's decoders, which run in worker processes."""

from demts.registry.kind import Kind, Parameter

# BP+OSD and BP+LSD share these settings, which have ldpc's own names.
_LDPC_BP = {
    "max_iter": Parameter(100, "iterations of BP", 1),
    "bp_method": Parameter("minimum_sum", "BP's update rule", choices=("minimum_sum", "product_sum")),
    "ms_scaling_factor": Parameter(0.625, "factor on min-sum messages", 1e-6, 1),
}

BPOSD = Kind(
    "demts.decoders.bposd",
    "BP+OSD from ldpc (extra: ldpc)",
    {
        **_LDPC_BP,
        "osd_method": Parameter("osd_cs", "the search", choices=("osd_0", "osd_e", "osd_cs")),
        "osd_order": Parameter(7, "its depth", 0, 100),
    },
    on_lanes=False,
    other_basis="helps",
    block=1 << 11,
    edge_seconds=2e-7,
)

BPLSD = Kind(
    "demts.decoders.bplsd",
    "BP+LSD from ldpc (extra: ldpc)",
    {
        **_LDPC_BP,
        "lsd_method": Parameter("lsd_cs", "the search", choices=("lsd_0", "lsd_e", "lsd_cs")),
        "lsd_order": Parameter(0, "its depth", 0, 100),
    },
    on_lanes=False,
    other_basis="helps",
    block=1 << 11,
    edge_seconds=2e-7,
)

MATCHING = Kind(
    "demts.decoders.matching",
    "minimum-weight matching from PyMatching (extra: pymatching)",
    {},
    on_lanes=False,
    reads="hints",
    other_basis="neutral",
    edge_seconds=0,
    check_seconds=8e-7,
)

# This declaration serves any MODULE:FUNCTION. Nothing is known of such a decoder, so it is declared as
# randomised, and its error bars allow for that.
USERS = Kind(
    "demts.decoders.users",
    "a function that returns a sinter.Decoder, or a dict of them as sinter's own flag takes",
    {"name": Parameter("", "which one, if there are several")},
    randomised=True,
    on_lanes=False,
    gives_correction=False,
    reads="text",
    other_basis="helps",
    block=1 << 12,
    edge_seconds=3e-8,
)

# This declaration serves the decoders that sinter knows by name.
OF_SINTER = USERS._replace(
    module="demts.decoders.of_sinter",
    summary="sinter's decoder of this name (extra: sinter, and the package that it wraps)",
    parameters={},
    randomised=False,
)

CORRELATED_MATCHING = OF_SINTER._replace(
    summary="correlated matching, as in sinter (extras: sinter, pymatching)",
    block=1 << 16,
    edge_seconds=0,
    check_seconds=2e-6,  # It matches twice, and reweights in between.
)
