"""The declarations of our own decoders, which run on SIMD lanes."""

from __future__ import annotations

from demts.registry.kind import Can, Kind, Parameter, Settings, choice

# Several decoders share these parameters.
SCALE = Parameter(1.0, "factor on check-to-fault messages", 1e-6, 1)
CLIP = Parameter(1e20, "largest magnitude of a message", 1e-6, 1e20)
STOP_WEIGHT = Parameter(0, "stop at an answer this light; exact if the distance is over twice it")
GAMMA0 = Parameter(0.125, "memory strength of the first leg", -1, 1)
GAMMA_RANGE = {
    "gamma_min": Parameter(-0.24, "least random memory strength", -1, 1),
    "gamma_max": Parameter(0.66, "greatest random memory strength", -1, 1),
}
ARITHMETIC = {
    "arithmetic": Parameter("float32", "the lanes' numbers", choices=("float32", "int16")),
    "step": Parameter(0.0625, "the log-likelihood of one int16 unit", 1e-12),
}
OSD = {
    "osd_method": choice(
        "osd_cs",
        "what follows if there is no answer",
        osd_0="osd0,0",
        osd_e="e,exhaustive",
        osd_cs="cs,combination_sweep,1",
        off="osd_off,none",
    ),
    "osd_order": Parameter(7, "the depth of OSD's search", 0, 100),
}
_ON_CARD = Can.OURS | Can.TAKE_PRIORS | Can.USE_CARD
# A correlated decoder whose plain one has no iteration cap is capped at this many legs in each turn. With
# fewer, most of splitting's samples would be shots that merely have no answer yet.
_CAPPED_LEGS = 4
# Relay's cap is this many times its near-miss threshold. Few decodes run longer, and most failing ones do.
_RELAY_CAP = 12


def _gamma_complaint(settings: Settings) -> str | None:
    return "gamma_min must not exceed gamma_max" if settings["gamma_min"] > settings["gamma_max"] else None


def _relay_easy_iterations(settings: Settings) -> int:
    """Give Relay's near-miss threshold, which allows one leg for each solution that it is asked to find."""
    return int(settings["pre_iter"] + (settings["stop_nconv"] - 1) * settings["set_max_iter"])


def later(parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    """Mark parameters that a decoder gained after results were stored with it."""
    return {key: parameter._replace(is_later=True) for key, parameter in parameters.items()}


def ending_in_osd(kind: Kind, settings: Settings) -> Kind | None:
    """Declare the wrapper that ends a decoder with OSD, if its settings ask for that."""
    return None if settings["osd_method"] == "off" else kind._replace(module="demts.decoders.osd")


def _correlated(name: str, plain: Kind) -> Kind:
    """Declare a decoder that runs the plain one on each basis of a CSS model in turn."""
    hinting = {
        "hint_iter": Parameter(80, "iterations of the leg of Relay that gives the first hints", 1),
        "faith": Parameter(0.7, "share of a Y error's chance that goes if the other half lacks it", 0, 0.99),
        "exchanges": Parameter(3, "most times that each half is decoded", 1, 100),
        "quick": Parameter(600, "iterations within which an answer needs no further exchange"),
    }
    return plain._replace(
        module="demts.decoders.correlated",
        summary=f"{name} on each basis in turn, with the other's hints",
        can=Can.OURS | Can.GUESS_WELL | Can.USE_CARD,
        inner=name,
        parameters=plain.parameters | hinting,
        variant=lambda settings: None,
        other_basis="neutral",  # It gives its own warning if the model has one basis only.
        cap=lambda settings: plain.cap(settings) or _CAPPED_LEGS * settings["leg_iter"],
        most_iterations=lambda settings: None,
    )


RELAY: Kind = Kind(
    "demts.decoders.relay",
    "Relay-BP: min-sum with memory, in legs with random memory strengths",
    {
        "gamma0": GAMMA0,
        "pre_iter": Parameter(80, "iterations of the first leg", 1),
        "num_sets": Parameter(300, "further legs"),
        "set_max_iter": Parameter(60, "iterations of each further leg", 1),
        **GAMMA_RANGE,
        "stop_nconv": Parameter(1, "solutions to find; the likeliest wins", 1),
        "scale": SCALE,
        "clip": CLIP,
        **ARITHMETIC,
        **later(OSD | {"osd_method": OSD["osd_method"]._replace(default="off")}),
    },
    can=_ON_CARD,
    variant=lambda settings: ending_in_osd(RELAY, settings),
    near_miss_iterations=_relay_easy_iterations,
    cap=lambda settings: _RELAY_CAP * _relay_easy_iterations(settings),
    most_iterations=lambda settings: settings["pre_iter"] + settings["num_sets"] * settings["set_max_iter"],
    complaint=_gamma_complaint,
    randomised=True,
)

MINSUM = Kind(
    "demts.decoders.minsum",
    "flooding min-sum",
    {"max_iter": Parameter(100, "iterations", 1), "scale": SCALE, "clip": CLIP, **ARITHMETIC},
    can=_ON_CARD,
    near_miss_iterations=lambda settings: settings["max_iter"] // 4,
    most_iterations=lambda settings: settings["max_iter"],
)

ELMS = Kind(
    "demts.decoders.elms",
    "ensemble layered min-sum: random layer orders, the lightest answer wins",
    {
        "ensemble": Parameter(20, "constituent decoders", 1, 256),
        "max_iter": Parameter(100, "iterations of each", 1, 1024),
        "alpha": Parameter(0.95, "weight of the new fault-to-check message against the last", 1e-6, 1),
        "stop_weight": STOP_WEIGHT,
        "scale": SCALE,
        "clip": Parameter(1e4, CLIP.meaning, 1e-6, 1e6),
    },
    near_miss_iterations=lambda settings: (
        settings["max_iter"] + (0 if settings["stop_weight"] else 3 * settings["ensemble"])
    ),
    most_iterations=lambda settings: settings["ensemble"] * settings["max_iter"],
    randomised=True,
    can=Can.OURS | Can.USE_SEED,
    block=1 << 15,
    edge_seconds=8.5e-10,
)

IMPULSE = Kind(
    "demts.decoders.impulse",
    "ImpulseBP, a reconstruction. Our choices: min-sum; if it fails, each branch forces one of the "
    "faults of least |posterior|; a branch that fails keeps its estimate and decodes the residual "
    "syndrome with its next fault forced; the answer of least Hamming weight wins",
    {
        "branches": Parameter(20, "fresh decoders after BP fails", 0, 1_000),
        "residuals": Parameter(6, "re-initialisations of each branch", 0, 100),
        "max_iter": Parameter(100, "iterations of each run", 1),
        "stop_weight": STOP_WEIGHT,
        "scale": SCALE,
        "clip": Parameter(25.0, CLIP.meaning, 1e-6, 1e4),
        **ARITHMETIC,
    },
    near_miss_iterations=lambda settings: settings["max_iter"],
    most_iterations=lambda settings: (
        settings["max_iter"] * (1 + settings["branches"] * (1 + settings["residuals"]))
    ),
    caveat="impulse is a reconstruction of ImpulseBP, not its authors' decoder",
)

ESCAPE = Kind(
    "demts.decoders.escape",
    "Relay with a table of small trapping sets, which goes on searching if its first answer came late",
    {
        "a_max": Parameter(5, "most faults in a set of the table; 0 for no table", 0, 8),
        "b_max": Parameter(5, "most odd checks in such a set", 1, 16),
        "reach": Parameter(6, "most unsatisfied checks for which a set and one more fault are tried", 0, 32),
        "trust": Parameter(8, "iterations within which an answer raises no doubt"),
        "doubt": Parameter(20, "further iterations for each one past trust"),
        "patience": Parameter(3000, "most further iterations after the prediction last changed"),
        "crowded": Parameter(0.045, "share of odd checks past which trust grows and doubt shrinks", 1e-6, 1),
        "max_iter": Parameter(18_080, "iterations in all", 1),
        "leg_iter": Parameter(30, "iterations of each leg", 1),
        "gamma0": GAMMA0,
        **GAMMA_RANGE,
        "stop_weight": STOP_WEIGHT,
        "scale": SCALE._replace(default=0.9),
        "clip": CLIP,
        **ARITHMETIC,
        "arithmetic": ARITHMETIC["arithmetic"]._replace(default="int16"),
    },
    can=_ON_CARD,
    near_miss_iterations=lambda settings: settings["patience"] + 3 * settings["leg_iter"],
    most_iterations=lambda settings: settings["max_iter"],
    complaint=_gamma_complaint,
    randomised=True,
)

ESCAPE_CORRELATED = _correlated("escape", ESCAPE)
RELAY_CORRELATED = _correlated("relay", RELAY)
