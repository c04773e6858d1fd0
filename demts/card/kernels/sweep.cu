// One iteration of flooding min-sum, in the int16 arithmetic of `lanes/sweep.py`.
//
// Each edge has one slot. Its check turns the message there into the reply, and then its fault does the same.
// A message m to a check is stored as MESSAGE_ZERO - m. So it fits in 0 to 65534, its top bit is its sign,
// and plain 32-bit arithmetic works on two at once, with no carry between them. A reply is an int16.

constexpr int MESSAGE_ZERO = 32767;
constexpr u32 BOTH = 0x10001;  // A number times this stands in both halves of a word.

// This is a leg's draw of memory strengths, as in `set_memory`.
struct Strengths {
  int centre, spread;
  u32 key, multiplier;
};

// This multiplies by a fraction of 2^15, and rounds.
INLINE int times(int a, int b) { return (a * b + (1 << 14)) >> 15; }

// This is one instruction on a recent card.
INLINE int sum_within(int a, int b, int most) { return max(min(a + b, most), 0); }

#ifdef __CUDA_ARCH__
// Fill each half of a word with its highest bit.
INLINE u32 spread_top_bits(u32 pair) {
  asm("prmt.b32 %0, %0, 0, 0xbb99;" : "+r"(pair));
  return pair;
}
#endif

INLINE void update_check(const Block& block, int check) {
  constexpr int STEPS = STRIDE / 4, UNROLLED = STEPS <= 12 ? STEPS : 4;
  uint2* row = (uint2*)block.messages + (i64)check * STEPS;
  const int degree = __ldg(block.tables.layout.check_degree + check);
  // The compiler cannot tell that this is -1. So the multipliers subtract, and spare the far busier adders.
  const u32 minus = (u32)(block.tables.clip >> 32) - 1;
  // These keep MESSAGE_ZERO added.
  const auto magnitudes = [&](u32 pair) { return __vmaxu2(pair, 2 * MESSAGE_ZERO * BOTH + minus * pair); };
  u32 least = ~0u, second = ~0u, signs = 0;
#pragma unroll UNROLLED
  for (int step = 0; step < STEPS; step++) {
    const uint2 four = row[step];
    const u32 one = magnitudes(four.x), other = magnitudes(four.y), smaller = __vminu2(one, other);
    second = __vminu2(__vminu2(second, __vmaxu2(one, other)), __vmaxu2(least, smaller));
    least = __vminu2(least, smaller);
    signs ^= four.x ^ four.y;
  }
  const u32 low = least & 0xffff, high = least >> 16, smallest = min(low, high);
  const u32 next = min(max(low, high), min(second & 0xffff, second >> 16));
  const auto scaled = [&](u32 size) {
    const int clipped = min((int)size - MESSAGE_ZERO, (int)block.tables.clip);
    return clipped - times(clipped, (int)block.tables.scale);
  };
  const int sign = ((signs >> 15 ^ signs >> 31) & 1) != has_bit(block.state.syndrome, check) ? -1 : 1;
  // The smallest message gets the reply scaled(next), and all others get scaled(smallest). Once magnitudes
  // are cut off at smallest + 1, that is a straight line in them. `agreeing` is the reply to a positive
  // message, + 2^15.
  const u32 slope = sign * (scaled(smallest) - scaled(next)), cutoff = (smallest + 1) * BOTH;
  const u32 intercept = (0x8000 + sign * scaled(next) - slope * smallest) * BOTH;
  const auto replies = [&](u32 pair) {
    const u32 agreeing = intercept + slope * __vminu2(magnitudes(pair), cutoff),
              is_negative = spread_top_bits(pair);
    return ((agreeing & ~is_negative) | ((0x10000 + minus * agreeing) & is_negative)) ^ (0x8000 * BOTH);
  };
#pragma unroll UNROLLED
  for (int step = 0; step < STEPS; step++) {
    const uint2 four = row[step];
    row[step] = make_uint2(replies(four.x), replies(four.y));
  }
#pragma unroll 1
  for (int spare = degree; spare < STRIDE; spare++) block.messages[(i64)check * STRIDE + spare] = 0;
}

// This is a fault's record in `Layout.links`: its slots, and then its salt.
template <int DEGREE>
struct Links {
  static constexpr int SIZE = sizeof(*Tables().layout.links), USED = (DEGREE + 1) * SIZE;
  static constexpr int WORDS = USED <= 4 ? 1 : USED <= 8 ? 2 : (USED + 15) / 16 * 4;
  alignas(16) u32 words[WORDS];

  INLINE Links(const void* run, int number) {
    if constexpr (WORDS == 1)
      words[0] = __ldg((const u32*)run + number);
    else if constexpr (WORDS == 2)
      *(uint2*)words = __ldg((const uint2*)run + number);
    else
#pragma unroll
      for (int k = 0; k < WORDS / 4; k++)
        ((uint4*)words)[k] = __ldg((const uint4*)run + (i64)number * (WORDS / 4) + k);
  }

  INLINE u32 entry(int k) const { return SIZE == 4 ? words[k] : (u16)(words[k / 2] >> (k % 2 * 16)); }

  INLINE short* slot(u16* messages, int k) const {
#ifdef __CUDA_ARCH__
    // A dot product picks half of a word, doubles it and adds the base, all in one instruction.
    if (SIZE == 2 && __isShared(messages))
      return (short*)__cvta_shared_to_generic(
          __dp2a_lo(words[k / 2], k % 2 ? 0x200u : 2u, (u32)__cvta_generic_to_shared(messages)));
#endif
    return (short*)messages + entry(k);
  }
};

// Give whether the fault has joined the estimate, or left it.
template <int DEGREE>
INLINE bool update_fault(const Block& block, int fault, const Links<DEGREE>& links, const Strengths& memory) {
  const auto slot = [&](int k) { return links.slot(block.messages, k); };
  const u32 belief = *(const u32*)(block.beliefs + fault);
  const int prior = belief & 0xffff, last = belief >> 16;
  int heard[DEGREE + 1];
#pragma unroll
  for (int k = 0; k < DEGREE; k++) heard[k] = *slot(k);
  const short scrambled = (links.entry(DEGREE) ^ memory.key) * memory.multiplier;
  const int gamma = memory.centre + times(memory.spread, scrambled);
  int posterior = sum_within(prior, times(gamma, max(last - prior, -32768)), 0xffff);
  // The sums saturate, so their order matters. It is that of the fault's checks.
#pragma unroll
  for (int k = 0; k < DEGREE; k++) posterior = sum_within(posterior, heard[k], 0xffff);
#pragma unroll
  for (int k = 0; k < DEGREE; k++)
    *slot(k) = (short)sum_within(posterior ^ 0xffff, heard[k], 2 * MESSAGE_ZERO);
  block.beliefs[fault].posterior = posterior;
  return (posterior <= BELIEF_ZERO) != (last <= BELIEF_ZERO);
}

// Update a run of faults of one degree, whose records start at this entry of the links.
template <int DEGREE, int FIRST, int END, i64 ENTRY>
INLINE void update_run(const Block& block, const Strengths& memory, Run<DEGREE, FIRST, END, ENTRY>) {
  const auto links = [&](int fault) {
    return Links<DEGREE>(block.tables.layout.links + ENTRY, fault - FIRST);
  };
  const auto has_changed = [&](int fault) { return update_fault(block, fault, links(fault), memory); };
  for_those<FIRST, END>(has_changed, [&](int fault) {
    const Links<DEGREE> changed = links(fault);
    int more = 0;
#pragma unroll
    for (int k = 0; k < DEGREE; k++) more += flip_bit(block.state.residual, changed.entry(k) / STRIDE);
    atomicAdd(&block.state.unsatisfied, more);
  });
}

template <class... Each>
INLINE void update_faults(const Block& block, const Strengths& memory, List<Each...>) {
  (update_run(block, memory, Each()), ...);
}

// Reset the messages to the priors, and draw the leg's memory strengths from a MemoryRange.
template <class Range>
INLINE Strengths begin_leg(const Block& block, const Range& range, i64 key, i64 leg) {
  copy(block.messages, block.tables.layout.opening, 2ll * CHECKS * STRIDE);
  __syncthreads();
  const u64 draw = range.spread ? mix(mix(0, key), leg) : 0;
  return {(int)range.centre, (int)range.spread, (u32)(draw >> 32), (u32)draw | 1};
}

// Run one iteration, and give the number of checks that its estimate leaves unsatisfied.
INLINE int sweep(const Block& block, const Job& job, Result& result, const Strengths& memory) {
  EACH(check, CHECKS) update_check(block, check);
  __syncthreads();
  EACH(word, (int)(sizeof(Sums) / 4)) ((u32*)&block.state.sums)[word] = 0;
  update_faults(block, memory, Runs());
  if (job.wants_correction && result.status != CONVERGED)
    for_estimate(block, [&](int fault) { atomicAdd(block.held + fault, 1u); });
  __syncthreads();
  result.iterations++;
  return block.state.unsatisfied;
}
