"""The declarations of BP+OSD and BP+LSD, whose settings have ldpc's names.

Their defaults are those of Bravyi et al., arXiv:2308.07915.
"""

from __future__ import annotations

from demts.registry.kind import Can, Kind, Parameter, Settings, choice
from demts.registry.ours import ARITHMETIC, MINSUM, OSD, ending_in_osd, later

BP = {
    "max_iter": Parameter(10_000, "iterations of BP; 0 for as many as there are faults", earlier=100),
    "bp_method": choice(
        "minimum_sum", "BP's update rule", minimum_sum="ms,min_sum,1", product_sum="ps,prod_sum,0"
    ),
    "ms_scaling_factor": Parameter(
        0.0, "factor on min-sum messages; 0 for 1 − 2^−t in iteration t", 0, 1, earlier=0.625
    ),
    # ldpc's serial_relative is left out, as each of its decodes depends on those before it.
    **later({"schedule": choice("parallel", "BP's order of updates", parallel="p,0", serial="s,1")}),
}
_LIBRARY = Parameter(
    "auto", "auto is ldpc only for product_sum or serial", choices=("auto", "ldpc"), earlier="ldpc"
)

BPLSD = Kind(
    "demts.decoders.bplsd",
    "BP+LSD from ldpc (extra: ldpc)",
    {
        **BP,
        "lsd_method": choice(
            "lsd_cs", "the search", lsd_0="lsd0,osd_0,osd0", lsd_e="lsde,osd_e", lsd_cs="osd_cs"
        ),
        "lsd_order": Parameter(0, "its depth", 0, 100),
    },
    can=Can.CORRECT,
    other_basis="helps",
    block=1 << 11,
    edge_seconds=2e-7,
)


def _needs_ldpc(settings: Settings) -> bool:
    return (settings["library"], settings["bp_method"], settings["schedule"]) != (
        "auto",
        "minimum_sum",
        "parallel",
    )


def _complaint(settings: Settings) -> str | None:
    lacking = [
        f"{key}={value}"
        for key, value in (("arithmetic", "int16"), ("osd_method", "off"))
        if settings[key] == value
    ]
    return (
        f"these settings need ldpc's BP+OSD, which has no {lacking[0]}"
        if lacking and _needs_ldpc(settings)
        else None
    )


def _near_miss(settings: Settings) -> int:
    """Give min-sum's near-miss threshold. If `max_iter` is 0, it is that of the default."""
    return MINSUM.near_miss_iterations({"max_iter": settings["max_iter"] or BP["max_iter"].default})


BPOSD: Kind = Kind(
    "demts.decoders.adaptive",
    "BP+OSD: min-sum, and ordered statistics decoding if that gives no answer",
    {**BP, **OSD, **later({"library": _LIBRARY, **ARITHMETIC})},
    variant=lambda settings: _LDPC_BPOSD if _needs_ldpc(settings) else ending_in_osd(BPOSD, settings),
    near_miss_iterations=_near_miss,
    most_iterations=lambda settings: settings["max_iter"] or None,
    complaint=_complaint,
    other_basis="helps",
    block=1 << 14,
)
_LDPC_BPOSD: Kind = BPLSD._replace(
    module="demts.decoders.ldpc_bposd", parameters=BPOSD.parameters, complaint=_complaint
)
