// Jobs that the host has sent. The request's `source` is a `_Given` of `decoder.py`.

INLINE Job take_job(const Block& block, const Request& request, i64 row) {
  const auto& jobs = request.source;
  const i64 first = jobs.syndromes.start[row], first_hint = jobs.hinted.start[row];
  const int odd = jobs.syndromes.start[row + 1] - first, hints = jobs.hinted.start[row + 1] - first_hint;
  const Job job = {jobs.keys[row], jobs.caps[row], jobs.wants_correction[row], hints > 0};
  EACH(k, odd) flip_syndrome(block, jobs.syndromes.items[first + k]);
  if (job.wants_correction) EACH(fault, FAULTS) block.held[fault] = 0;
  if (job.has_hints) {
    EACH(fault, FAULTS) block.hinted_cost[fault] = 0;
    __syncthreads();
    EACH(k, hints) {
      const int fault = block.tables.layout.position[jobs.hinted.items[first_hint + k]];
      const u16 prior = BELIEF_ZERO + jobs.hints.prior[first_hint + k];
      block.beliefs[fault] = {prior, prior};
      block.hinted_cost[fault] = jobs.hints.cost[first_hint + k];
    }
  }
  __syncthreads();
  return job;
}

INLINE bool needs_decode(const Block&, const Request&, Result&) { return true; }

// Write the correction and the posteriors, if the job wants them.
INLINE void give_details(const Block& block, const Request& request, const Output& output, const Job& job, i64 row) {
  if (job.wants_correction) {
    EACH(fault, FAULTS) {
      const u32 held = block.held[fault];
      if (!held) continue;
      atomicAdd(&block.state.faults, 1);
      const i64 place = atomicAdd(request.cursors + 1, 1ull);
      const i64 cell = row * FAULTS + block.tables.layout.column[fault];
      if (place < output.room) ((i64*)output.cells)[place] = cell << 16 | min(held, 0xffffu);
    }
    __syncthreads();
  }
  if (const i64 place = request.source.posterior_row[row]; place >= 0)
    EACH(fault, FAULTS) ((short*)output.posteriors)[place * FAULTS + fault] = block.beliefs[fault].posterior - BELIEF_ZERO;
}
