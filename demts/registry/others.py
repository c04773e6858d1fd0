"""The declarations of other people's decoders, which run in worker processes."""

from demts.registry.kind import Can, Kind, Parameter, Settings
from demts.registry.ours import MINSUM
from demts.registry.post_processed import BPLSD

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
USERS_ON_MATRIX = BPLSD._replace(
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
