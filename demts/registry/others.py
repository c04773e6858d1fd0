"""The declarations of other people's decoders, which run in worker processes."""

from demts.registry.kind import Can, Kind, Parameter, Settings
from demts.registry.ours import MINSUM


def _choice(default: str, meaning: str, is_later: bool = False, **others: str) -> Parameter:
    """Declare a choice of ldpc's. Each further keyword is one, with the other names that ldpc has for it."""
    spellings = {other: choice for choice, names in others.items() for other in names.split(",")}
    return Parameter(default, meaning, choices=tuple(others), spellings=spellings, is_later=is_later)


# BP+OSD and BP+LSD share these settings, which have ldpc's own names.
_LDPC_BP = {
    "max_iter": Parameter(100, "iterations of BP; 0 for as many as there are faults"),
    "bp_method": _choice(
        "minimum_sum", "BP's update rule", minimum_sum="ms,min_sum,1", product_sum="ps,prod_sum,0"
    ),
    "ms_scaling_factor": Parameter(0.625, "factor on min-sum messages; 0 for 1 − 2^−t in iteration t", 0, 1),
    # ldpc's serial_relative is left out, as each of its decodes depends on those before it.
    "schedule": _choice("parallel", "BP's order of updates", is_later=True, parallel="p,0", serial="s,1"),
}

BPOSD = Kind(
    "demts.decoders.bposd",
    "BP+OSD from ldpc (extra: ldpc)",
    {
        **_LDPC_BP,
        "osd_method": _choice(
            "osd_cs", "the search", osd_0="osd0,0", osd_e="e,exhaustive", osd_cs="cs,combination_sweep,1"
        ),
        "osd_order": Parameter(7, "its depth", 0, 100),
    },
    can=Can.CORRECT,
    other_basis="helps",
    block=1 << 11,
    edge_seconds=2e-7,
)

BPLSD = BPOSD._replace(
    module="demts.decoders.bplsd",
    summary="BP+LSD from ldpc (extra: ldpc)",
    parameters={
        **_LDPC_BP,
        "lsd_method": _choice(
            "lsd_cs", "the search", lsd_0="lsd0,osd_0,osd0", lsd_e="lsde,osd_e", lsd_cs="osd_cs"
        ),
        "lsd_order": Parameter(0, "its depth", 0, 100),
    },
)

MATCHING = Kind(
    "demts.decoders.matching",
    "minimum-weight matching from PyMatching (extra: pymatching)",
    {},
    can=Can.CORRECT,
    reads="hints",
    other_basis="neutral",
    edge_seconds=0,
    check_seconds=8e-7,
)

# This declaration serves a user's sinter.Decoder. Nothing is known of such a decoder, so it is declared as
# randomised, and its error bars allow for that.
USERS = Kind(
    "demts.decoders.users",
    "your own: NAME(check_matrix, priors) with a method decode(syndrome), or a function that returns a "
    "sinter.Decoder or a dict of them. Each of its keywords is a parameter",
    {"name": Parameter("", "which one of the dict")},
    randomised=True,
    can=Can(0),
    reads="text",
    other_basis="helps",
    block=1 << 12,
    edge_seconds=3e-8,
)


def _quarter_of_max_iter(settings: Settings) -> int:
    """Give min-sum's near-miss threshold. A decoder with no `max_iter` is taken to have min-sum's default."""
    most = settings.get("max_iter")
    usual = MINSUM.parameters["max_iter"].default
    return MINSUM.near_miss_iterations({"max_iter": most if isinstance(most, int) else usual})


# This one serves a user's decoder that is made from a check matrix and priors, and gives corrections.
USERS_ON_MATRIX = BPOSD._replace(
    module=USERS.module,
    summary=USERS.summary,
    parameters=USERS.parameters,
    near_miss_iterations=_quarter_of_max_iter,
    can=Can.CORRECT | Can.GIVE_UP | Can.COUNT_ITERATIONS,
    randomised=True,
    other_basis="neutral",  # They would hinder belief propagation, and help BP+OSD.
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
