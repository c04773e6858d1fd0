// The state of the one decode that a block has at a time, and the ways in which decoders read and record it.
// Faults are in the card's numbering, unless a comment says otherwise.

constexpr int CHECK_WORDS = CHECKS / 32 + 1;

// These are sums over the faults of a solution.
struct Sums {
  u64 cost;
  int weight;
  u32 flips[FLIP_WORDS];
};

struct State {
  u64 rank;            // This and `completion` are escape's.
  int completion[16];  // These faults turn the estimate into a solution. -1 stands for none.
  int listed[32];      // The first few unsatisfied checks can be listed here.
  int unsatisfied;     // This is the number of bits in `residual`.
  Sums sums;
  u32 guess[FLIP_WORDS];
  u32 syndrome[CHECK_WORDS], residual[CHECK_WORDS];
};
static_assert(sizeof(State) <= STATE_BYTES);

struct Block {
  const Tables& tables;
  State& state;
  u16* messages;
  Belief* beliefs;
  u32* hinted_cost;  // This is the job's own cost of each fault, or 0 for the usual one.
  u32* held;         // This is as in Decoded, and is kept only for a job that wants a correction.
};

// Start to decode the syndrome whose checks are those that `is_odd`. Any hints and a barrier must follow.
template <class Test>
INLINE Block open_block(const Tables& tables, u8* scratch, u32* held, const Job& job, Test is_odd) {
  State& state = *at<State, STATE_AT>(scratch);
  const Block block = {
      tables, state, at<u16, MESSAGES_AT>(scratch), at<Belief, BELIEFS_AT>(scratch), tally(scratch, 0), held};
  copy(block.beliefs, tables.layout.beliefs, sizeof(Belief) * FAULTS);
  EACH(word, (int)(sizeof(State) / 4)) ((u32*)&state)[word] = 0;
  if (job.wants_correction)
    EACH(fault, FAULTS) block.held[fault] = 0;
  if (job.has_hints)
    EACH(fault, FAULTS) block.hinted_cost[fault] = 0;
  __syncthreads();
  for_those<0, CHECKS>(is_odd, [&](int check) {
    flip_bit(state.syndrome, check);
    atomicAdd(&state.unsatisfied, flip_bit(state.residual, check));
  });
  return block;
}

// A single thread calls this, to give a fault the job's own prior and cost.
INLINE void hint(const Block& block, int fault, int prior, int cost) {
  block.beliefs[fault] = {(u16)(BELIEF_ZERO + prior), (u16)(BELIEF_ZERO + prior)};
  block.hinted_cost[fault] = cost;
}

INLINE bool is_in_estimate(const Block& block, int fault) {
  return block.beliefs[fault].posterior <= BELIEF_ZERO;
}

// A thread takes the same faults here that it updates in a sweep, so it needs no barrier after that.
template <class Test, class Action>
INLINE void for_faults(const Tables&, Test test, Action act) {
  for_those<0, FAULTS>(test, act);
}

template <class Action>
INLINE void for_estimate(const Block& block, Action act) {
  for_faults(block.tables, [&](int fault) { return is_in_estimate(block, fault); }, act);
}

// This fault's cost in a solution is the job's own, if it has one.
INLINE int cost_of(const Block& block, const Job& job, int fault) {
  const int usual = block.tables.layout.cost[fault], own = job.has_hints ? block.hinted_cost[fault] : 0;
  return own ? own : usual;
}

// A single thread calls this, to put a fault into the sums (sign 1) or take it out (sign -1).
INLINE void add_to_sums(const Block& block, int fault, i64 cost, int sign) {
  for (int word = 0; word < FLIP_WORDS; word++)
    if (const u32 flips = __ldg(block.tables.layout.observables + (i64)fault * FLIP_WORDS + word))
      atomicXor(&block.state.sums.flips[word], flips);
  atomicAdd(&block.state.sums.cost, (u64)(sign * cost));
  atomicAdd(&block.state.sums.weight, sign);
}

// Add the estimate's faults to the sums, which each iteration leaves at zero. They are whole after a barrier.
template <class Cost>
INLINE void sum_estimate(const Block& block, Cost cost) {
  for_estimate(block, [&](int fault) { add_to_sums(block, fault, cost(fault), 1); });
}

// Record the flips in the sums as the best guess.
INLINE void predict(const Block& block) {
  EACH(word, FLIP_WORDS) block.state.guess[word] = block.state.sums.flips[word];
}

// Record the estimate as the answer, in place of any earlier one.
INLINE void accept(const Block& block, const Job& job, Result& result) {
  result.status = CONVERGED;
  predict(block);
  if (job.wants_correction)
    EACH(fault, FAULTS) block.held[fault] = is_in_estimate(block, fault);
}

// Call this only for a decode that would otherwise go on, and end the decode if it gives true.
INLINE bool hits_cap(const Job& job, Result& result) { return result.capped = result.iterations >= job.cap; }
