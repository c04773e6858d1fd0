"""Decoders as users write them, good and bad."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import sinter


class Guess(sinter.Decoder):
    """Always predicts that nothing flipped."""

    def __init__(self, before=lambda: None, columns=0, last=0):
        self.before, self.columns, self.last = before, columns, last

    def compile_decoder_for_dem(self, *, dem):
        self.columns += (dem.num_observables + 7) // 8
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.before()
        answer = np.zeros((len(bit_packed_detection_event_data), self.columns), np.uint8)
        answer[:, -1] = self.last
        return answer


class GuessInFiles(sinter.Decoder):
    def decode_via_files(self, *, num_shots, num_obs, obs_predictions_b8_out_path, **_):
        obs_predictions_b8_out_path.write_bytes(bytes(num_shots * ((num_obs + 7) // 8)))


def halt_once_saved():
    """As by kill -9, in the first decode after a batch has reached this checkpoint."""
    if "HALT_ONCE_SAVED" in os.environ and any(Path(os.environ["HALT_ONCE_SAVED"]).glob("*.batch")):
        os.kill(os.getpid(), signal.SIGKILL)


def several():
    return {
        "halting": Guess(halt_once_saved),
        "chatty": Guess(lambda: print("thinking", flush=True)),
        "files": GuessInFiles(),
        "raises": Guess(lambda: 1 / 0),
        "keeps": Guess(columns=1),
        "discards": Guess(columns=1, last=1),
        "wide": Guess(columns=2),
        "dies": Guess(lambda: os._exit(3)),
        "leaves": Guess(lambda: os._exit(0)),
        "sampler": sinter.BUILT_IN_SAMPLERS["perfectionist"],
        "slow": Guess(lambda: time.sleep(0.15)),
        "number": 7,
    }


def matching():
    return {"matching": sinter.BUILT_IN_DECODERS["pymatching"]}


class Recording(Guess):
    def compile_decoder_for_dem(self, *, dem):
        self.dem = dem
        return super().compile_decoder_for_dem(dem=dem)


class Window(sinter.Decoder):
    """On a small model: the likeliest observable, given only the detectors before time 2."""

    demts_identity = "window"

    def compile_decoder_for_dem(self, *, dem):
        late = [d for d, place in dem.get_detector_coordinates().items() if place and place[2] >= 2]
        self.mask = 255 - sum(1 << d for d in late)
        chances = np.zeros((256, 2))  # by what is seen, and by the observable
        chances[0, 0] = 1
        for error in (e for e in dem.flattened() if e.type == "error"):
            targets, p = error.targets_copy(), error.args_copy()[0]
            seen = sum(1 << t.val for t in targets if t.is_relative_detector_id()) & self.mask
            flip = sum(t.is_logical_observable_id() for t in targets)
            chances = (1 - p) * chances + p * chances[np.arange(256) ^ seen][:, np.arange(2) ^ flip]
        self.answers = chances.argmax(axis=1).astype(np.uint8)
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.answers[bit_packed_detection_event_data & self.mask]


def window():
    return Window()


class Unsure(sinter.Decoder):
    """Majority vote on a chain. A tie discards the shot."""

    demts_identity = "unsure"

    def compile_decoder_for_dem(self, *, dem):
        self.checks = dem.num_detectors
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = np.unpackbits(bit_packed_detection_event_data, axis=1, count=self.checks, bitorder="little")
        lead = 2 * np.bitwise_xor.accumulate(events, axis=1).sum(axis=1, dtype=int) - (self.checks + 1)
        return np.column_stack([lead > 0, lead == 0]).astype(np.uint8)


def unsure():
    return Unsure()


class Counting(Unsure):
    """Notes its decodes in the file COUNT_IN. Once that is KILL_AT bytes long, it kills its parent."""

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        with open(os.environ["COUNT_IN"], "a") as counts:
            print(len(bit_packed_detection_event_data), file=counts)
            if counts.tell() >= int(os.environ.get("KILL_AT", 2**62)):
                os.kill(os.getppid(), signal.SIGKILL)
                time.sleep(60)
        return super().decode_shots_bit_packed(
            bit_packed_detection_event_data=bit_packed_detection_event_data
        )


def counting():
    return Counting()


class Keeping(Unsure):
    """Keeps state, as ldpc's decoders do, and declares no identity."""

    demts_identity = property()

    def compile_decoder_for_dem(self, *, dem):
        self.uses = getattr(self, "uses", 0) + 1
        return super().compile_decoder_for_dem(dem=dem)


KEPT = Keeping()


def kept():
    return KEPT


class Picky(Unsure):
    """Ends its process on a chain of 5."""

    def compile_decoder_for_dem(self, *, dem):
        if dem.num_detectors == 4:
            os._exit(1)
        return super().compile_decoder_for_dem(dem=dem)


def picky():
    return Picky()


class Plodding(Counting):
    """Takes 2 ms a shot."""

    def decode_shots_bit_packed(self, **shots):
        time.sleep(0.002 * len(shots["bit_packed_detection_event_data"]))
        return super().decode_shots_bit_packed(**shots)


def plodding():
    return Plodding()


class BpOsd:
    def __init__(self, check_matrix, priors, osd_order=7):
        import ldpc

        bp = {"max_iter": 100, "bp_method": "minimum_sum", "ms_scaling_factor": 0.625}
        osd = {"osd_method": "osd_cs", "osd_order": osd_order}
        self.decode = ldpc.BpOsdDecoder(check_matrix, error_channel=list(priors), **bp, **osd).decode


class MinSum:
    """The built-in min-sum, with dense matrices."""

    def __init__(self, check_matrix, priors, max_iter=100):
        self.edges, self.max_iter = check_matrix.toarray() > 0, max_iter
        self.prior = np.log((1 - priors) / priors).astype(np.float32)

    def decode(self, syndrome):
        posterior, to_fault = self.prior, np.zeros(self.edges.shape, np.float32)
        for self.iterations in range(1, self.max_iter + 1):  # noqa: B020
            to_check = np.where(self.edges, posterior - to_fault, np.float32(1e20))
            least, second = np.sort(abs(to_check))[:, :2].T[:, :, None]
            is_negative = ((to_check < 0).sum(axis=1) + syndrome)[:, None] % 2 != (to_check < 0)
            size = np.where(abs(to_check) == least, second, least) * self.edges
            to_fault = np.where(is_negative, -size, size)
            posterior = sum(to_fault, self.prior)
            if np.array_equal(self.edges @ (posterior <= 0).astype(int) % 2, syndrome):
                break
        return posterior <= 0


class Lucky(MinSum):
    """Gives up on half of its decodes."""

    def decode(self, syndrome, seed):
        return super().decode(syndrome) if seed % 2 else None


class Faulty(MinSum):
    def __init__(self, check_matrix, priors, flaw):
        super().__init__(check_matrix, priors)
        self.flaw = flaw

    def decode(self, syndrome):
        answer = super().decode(syndrome)
        self.iterations = 1.5 if self.flaw == "iterations" else 1 // (self.flaw != "raises")
        return {"short": answer[1:], "soft": answer * 0.7}.get(self.flaw, answer)


def guessing(flip=False):
    return Guess(last=flip)


class HoldsOurs:
    def __init__(self, check_matrix, priors):
        import demts

        model = demts.from_matrix(check_matrix, priors=priors, symmetry=False)
        self.decode = demts.Decoder("bposd").for_model(model, demts.Context(1)).decode
