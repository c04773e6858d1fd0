// A correlated decoder, step for step as in `decoders/correlated.py`, for jobs that want no correction.
// `own` is its _OnCard. Parts 0 and 1 are the halves, and part 2 is the opening leg on the second half.

// This is a half's best answer so far. `held` is in the card's numbering of that half's faults.
struct Answer {
  u32 *held, *guess;
  bool is_converged;
  i64 iterations;
};

// Give the faults of a half the priors that follow from the other's answer, as `decoders/hinting.py` does.
template <class Block, class Side, class Other>
INLINE void take_beliefs(const Block& block, const Side& side, const Other& other, const Answer& answer) {
  // First mark each fault that the answer touches, by a prior that no fault has.
  for_faults(
      other, [&](int fault) { return answer.held[fault] != 0; },
      [&](int fault) {
        const int row = other.layout.column[fault];
        for (i64 k = side.linked.start[row]; k < side.linked.start[row + 1]; k++)
          atomicAnd((u32*)(block.beliefs + block.tables.layout.position[side.linked.items[k]]), 0u);
      });
  __syncthreads();
  // Then each marked fault adds its terms, in the order in which the CPU does.
  for_faults(
      block.tables, [&](int fault) { return !block.beliefs[fault].prior; },
      [&](int fault) {
        const int row = block.tables.layout.column[fault];
        double raised = 0;
#pragma unroll 4
        for (i64 k = side.sources.start[row]; k < side.sources.start[row + 1]; k++)
          if (const u32 held = min(answer.held[other.layout.position[side.sources.items[k]]], 0xffffu))
            raised += (answer.is_converged ? 1.0 : (double)held / answer.iterations) * side.given[k];
        const double probability = fmin(side.likeliest, side.probability[row] + raised);
        // A logarithm may differ in its last bit, as between two CPUs. One rounding in 1e11 then does too.
        const double odds = log1p(-probability) - log(probability);
        hint(block, fault, max(1, (int)rint(odds / side.step)), max(1, (int)rint(side.cost_units * odds)));
      });
}

// Tell whether the answer that the block has just found costs less than an older one, under the job's hints.
template <class Block>
INLINE bool is_likelier(const Block& block, const Job& job, const Answer& old) {
  if (threadIdx.x == 0) block.state.sums.cost = 0;
  __syncthreads();
  for_faults(
      block.tables, [&](int fault) { return block.held[fault] != old.held[fault]; },
      [&](int fault) {
        atomicAdd(&block.state.sums.cost,
                  (u64)(i64)(block.held[fault] ? cost_of(block, job, fault) : -cost_of(block, job, fault)));
      });
  __syncthreads();
  return (i64)block.state.sums.cost < 0;
}

// Decode a half afresh, into the `spare` tally. If its answer is the better, it trades places with `own`.
template <class Part, class Side, class Other>
INLINE i64 take_turn(const Part& part, const Side& side, const Other& other, const Answer& hints, Answer& own,
                     u32*& spare, u8* scratch, const Shot& shot, const Job& job) {
  const auto is_odd = [&](int check) { return has_bit(shot.syndrome, side.detectors[check]); };
  const auto block = open_block(part, scratch, spare, job, is_odd);
  if (job.has_hints) take_beliefs(block, side, other, hints);
  __syncthreads();
  const Result result = decode_job(block, job);
  __syncthreads();
  const bool is_converged = result.status == CONVERGED;
  if (!own.is_converged || (is_converged && is_likelier(block, job, own))) {
    spare = own.held;
    own = {block.held, own.guess, is_converged, result.iterations};
    EACH(word, FLIP_WORDS) own.guess[word] = block.state.guess[word];
  }
  __syncthreads();
  return result.iterations;
}

INLINE Result decode_shot(const Tables& tables, u8* scratch, Shot& shot, const Job& job, const Request&,
                          const Output&) {
  const auto& own = tables.own;
  Answer first = {tally(scratch, 1), shot.guess, false, 0},
         second = {tally(scratch, 2), shot.other_guess, false, 0};
  u32* spare = tally(scratch, 3);
  Result result;
  const Job opening = {job.key, job.cap, true, false};
  result.iterations =
      take_turn(tables.part_2, own.second, tables.part_0, first, second, spare, scratch, shot, opening);
  bool is_slow = true;
  for (int exchange = 0; exchange < own.exchanges && is_slow; exchange++) {
    is_slow = false;
    // An exchange ends on a half with observables, and the opening stands in for a first turn of one without.
    for (int turn = !own.both_count && !exchange; turn < 2; turn++) {
      const int half = own.both_count ? turn : 1 - turn;
      const Job hinted = {(i64)mix(mix(mix(0, job.key), exchange), half), job.cap, true, true};
      const i64 iterations = half ? take_turn(tables.part_1, own.second, tables.part_0, first, second, spare,
                                              scratch, shot, hinted)
                                  : take_turn(tables.part_0, own.first, tables.part_1, second, first, spare,
                                              scratch, shot, hinted);
      result.iterations += iterations;
      result.capped |= iterations >= job.cap;
      if (!half || own.both_count)
        is_slow |= iterations >= job.cap || iterations > own.quick ||
                   !(half ? second.is_converged : first.is_converged);
    }
  }
  result.status = first.is_converged && (second.is_converged || !own.both_count) ? CONVERGED : NOT_CONVERGED;
  if (own.both_count)
    EACH(word, FLIP_WORDS) shot.guess[word] ^= shot.other_guess[word];
  return result;
}
