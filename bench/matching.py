"""PyMatching's correlated matching, as `--decoder bench.matching:correlated`."""

import sinter


def correlated() -> sinter.Decoder:
    return sinter.BUILT_IN_DECODERS["pymatching-correlated"]
