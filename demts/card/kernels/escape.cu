// `escape`, step for step as in `decoders/escape.py`. `own` is its _OnCard, in which faults have the model's
// numbering. The table's sets have at most SET_FAULTS faults and SET_CHECKS odd checks.

constexpr i64 NEVER = 1ll << 40;
constexpr int NO_CHECK = 0x7fffffff;  // This fills out a short list of checks, and sorts last.

// This is an ascending list of checks. Every index into it is a constant, so it stays in registers.
struct Checks {
  int at[SET_CHECKS];

  INLINE Checks() {
#pragma unroll
    for (int k = 0; k < SET_CHECKS; k++) at[k] = NO_CHECK;
  }

  INLINE void insert(int check) {
#pragma unroll
    for (int k = 0; k < SET_CHECKS; k++) {
      const int larger = max(at[k], check);
      at[k] = min(at[k], check);
      check = larger;
    }
  }

  INLINE bool is_before(const Checks& other, bool wins_a_tie) const {
    bool is_before = wins_a_tie;
#pragma unroll
    for (int k = SET_CHECKS - 1; k >= 0; k--)
      is_before = at[k] == other.at[k] ? is_before : at[k] < other.at[k];
    return is_before;
  }
};

// Find the checks' least image, and give the group element for it that `model/orbits.py` chooses.
// Each level of loads is made for all checks at once, as waiting for them takes most of the time.
INLINE int least_image(const Block& block, const Checks& checks, Checks& best) {
  const auto& own = block.tables.own;
  int orbit[SET_CHECKS], least = NO_CHECK, chosen = 0, chooser = 0;
#pragma unroll
  for (int k = 0; k < SET_CHECKS; k++) {
    orbit[k] = checks.at[k] == NO_CHECK ? NO_CHECK : own.table.detectors.least[checks.at[k]];
    least = min(least, orbit[k]);
  }
  for (int turn = 0; turn < MOST_CARRIERS; turn++) {
    int elements[SET_CHECKS];
#pragma unroll
    for (int i = 0; i < SET_CHECKS; i++)
      elements[i] = checks.at[i] == NO_CHECK ? -1 : own.carriers[(i64)checks.at[i] * MOST_CARRIERS + turn];
#pragma unroll
    for (int i = 0; i < SET_CHECKS; i++) {
      const bool counts = orbit[i] == least && elements[i] >= 0;
      const int* moved = own.table.detectors.image + (i64)elements[i] * CHECKS;
      Checks image;
#pragma unroll
      for (int k = 0; k < SET_CHECKS; k++)
        image.insert(counts && checks.at[k] != NO_CHECK ? moved[checks.at[k]] : NO_CHECK);
      if (image.is_before(best, i < chooser)) best = image, chosen = elements[i], chooser = i;
    }
  }
  return chosen;
}

// Write the table's set with these odd checks to `faults`, filled out with -1. Give false if it has none.
INLINE bool look_up(const Block& block, const Checks& checks, int* faults) {
  const auto& table = block.tables.own.table;
  Checks least;
  const int element = least_image(block, checks, least);
  u64 hash = 0;
#pragma unroll
  for (int k = 0; k < SET_CHECKS; k++) {
    least.at[k] = least.at[k] == NO_CHECK ? -1 : least.at[k];
    hash = mix(hash, (i64)least.at[k]);
  }
  for (;; hash++) {
    const i64 row = table.slots[hash % TABLE_SLOTS];
    if (row < 0) return false;
    int differs = 0;
#pragma unroll
    for (int k = 0; k < SET_CHECKS; k++) differs |= table.syndromes[row * SET_CHECKS + k] ^ least.at[k];
#pragma unroll
    for (int k = 0; k < SET_FAULTS; k++) faults[k] = table.faults[row * SET_FAULTS + k];
    if (differs) continue;
#pragma unroll
    for (int k = 0; k < SET_FAULTS; k++)
      faults[k] = faults[k] < 0 ? -1 : table.back[(i64)element * FAULTS + faults[k]];
    return true;
  }
}

// This is one thread's candidate: a set of the table and perhaps one more fault, in the card's numbering.
struct Completion {
  int faults[SET_FAULTS + 1];  // -1 stands for none.
  u64 rank = ~0ull;            // The least rank wins.
};

// Candidate 0 is a set alone, and beats all others. Each later one adds a fault of an unsatisfied check.
INLINE Completion candidate(const Block& block, const Job& job, int unsatisfied, int number) {
  const auto& tables = block.tables.own;
  Completion found;
  int further = -1, own[MOST_DEGREE], left = unsatisfied;
  if (number) {
    further = tables.faults[(i64)block.state.listed[(number - 1) / CHECK_DEGREE] * CHECK_DEGREE +
                            (number - 1) % CHECK_DEGREE];
    if (further < 0) return found;
  }
#pragma unroll
  for (int k = 0; k < MOST_DEGREE; k++) own[k] = number ? tables.checks[(i64)further * MOST_DEGREE + k] : -1;
  Checks checks;
#pragma unroll
  for (int k = 0; k < MOST_DEGREE; k++) {
    if (own[k] < 0) continue;
    const bool is_mended = has_bit(block.state.residual, own[k]);
    left += is_mended ? -1 : 1;
    checks.insert(is_mended ? NO_CHECK : own[k]);
  }
  if (left == 0 || left > SET_CHECKS) return found;
  for (int i = 0; i < unsatisfied; i++) {
    int check = block.state.listed[i];
#pragma unroll
    for (int k = 0; k < MOST_DEGREE; k++) check = own[k] == check ? NO_CHECK : check;
    checks.insert(check);
  }
  if (!look_up(block, checks, found.faults)) return found;
  found.faults[SET_FAULTS] = further;
#pragma unroll
  for (int k = 0; k < SET_FAULTS; k++)
    if (found.faults[k] == further) found.faults[k] = found.faults[SET_FAULTS] = -1;
#pragma unroll
  for (int k = 0; k <= SET_FAULTS; k++)
    found.faults[k] = found.faults[k] < 0 ? -1 : block.tables.layout.position[found.faults[k]];
  int extra = 0;
#pragma unroll
  for (int k = 0; k <= SET_FAULTS; k++) {
    const int fault = max(0, found.faults[k]);
    extra += (found.faults[k] < 0 ? 0 : is_in_estimate(block, fault) ? -1 : 1) * cost_of(block, job, fault);
  }
  found.rank = number ? (u64)(extra + (1 << 30)) << 32 | number : 0;
  return found;
}

// Look for faults whose syndrome is the unsatisfied checks. Put any in `completion`, and in the sums.
INLINE bool complete(const Block& block, const Job& job, int unsatisfied, int reach) {
  State& state = block.state;
  if (unsatisfied > max(reach, SET_CHECKS)) return false;
  if (threadIdx.x == 0) state.rank = ~0ull;
  EACH(word, CHECK_WORDS) {
    if (!state.residual[word]) continue;
    int place = 0;
#pragma unroll 32
    for (int other = 0; other < CHECK_WORDS; other++)
      place += other < word ? __popc(state.residual[other]) : 0;
    for (u32 bits = state.residual[word]; bits; bits &= bits - 1)
      state.listed[place++] = 32 * word + __ffs(bits) - 1;
  }
  __syncthreads();
  Completion best;
  EACH(number, 1 + (unsatisfied <= reach ? unsatisfied * CHECK_DEGREE : 0)) {
    const Completion found = candidate(block, job, unsatisfied, number);
    if (found.rank < best.rank) best = found;
  }
  const bool has_one = best.rank != ~0ull;
  if (has_one) atomicMin(&state.rank, best.rank);
  if (!__syncthreads_or(has_one)) return false;
  if (best.rank == state.rank) {
#pragma unroll
    for (int k = 0; k <= SET_FAULTS; k++) state.completion[k] = best.faults[k];
  }
  __syncthreads();
  EACH(k, SET_FAULTS + 1)
    if (const int fault = state.completion[k]; fault >= 0)
      add_to_sums(block, fault, cost_of(block, job, fault), is_in_estimate(block, fault) ? -1 : 1);
  return true;
}

struct Progress {
  i64 best_cost = NEVER, changed_at = 0, agreed_at = NEVER;
  int best_weight = 0;
};

INLINE void record_solution(const Block& block, const Job& job, Result& result, Progress& progress,
                            bool added) {
  State& state = block.state;
  sum_estimate(block, [&](int fault) { return cost_of(block, job, fault); });
  __syncthreads();
  bool differs = progress.best_cost == NEVER;
  EACH(word, FLIP_WORDS) differs |= state.sums.flips[word] != state.guess[word];
  differs = __syncthreads_or(differs);
  if ((i64)state.sums.cost < progress.best_cost) {
    progress.best_cost = state.sums.cost, progress.best_weight = state.sums.weight;
    if (differs) progress.changed_at = result.iterations, progress.agreed_at = NEVER, differs = false;
    accept(block, job, result);
    if (added && job.wants_correction) {
      __syncthreads();
      EACH(k, SET_FAULTS + 1)
        if (state.completion[k] >= 0) block.held[state.completion[k]] ^= 1;
    }
  }
  if (!added && !differs) progress.agreed_at = min(progress.agreed_at, result.iterations);
}

template <class Policy>
INLINE bool is_settled(const Policy& policy, const Progress& progress, i64 iterations, double crowding) {
  const double further =
      fmin((double)policy.patience, policy.doubt * (progress.agreed_at - policy.trust * crowding));
  return (iterations - progress.changed_at) * crowding >= further ||
         progress.best_weight <= policy.stop_weight;
}

INLINE Result decode_job(const Block& block, const Job& job) {
  const auto& policy = block.tables.own.policy;
  const double crowding = fmax(1.0, (double)block.state.unsatisfied / max(1, CHECKS) / policy.crowded);
  Result result;
  Progress progress;
  for (int leg = 0;; leg++) {
    const Strengths memory = leg ? begin_leg(block, policy.later_memory, job.key, leg)
                                 : begin_leg(block, policy.first_memory, 0, 0);
    bool solved = false;
    for (int left = policy.leg_iter; left && !solved; left--) {
      const int unsatisfied = sweep(block, job, result, memory);
      solved = !unsatisfied;
      const bool added =
          !solved && complete(block, job, unsatisfied, result.iterations > policy.trust ? policy.reach : 0);
      if (added || solved) record_solution(block, job, result, progress, added);
      const bool found = result.status == CONVERGED;
      const bool is_over = result.iterations == policy.max_iter ||
                           (found && is_settled(policy, progress, result.iterations, crowding));
      if (is_over || hits_cap(job, result)) {
        if (!found) {
          sum_estimate(block, [](int) { return 0; });
          __syncthreads();
          predict(block);
        }
        return result;
      }
    }
  }
}
