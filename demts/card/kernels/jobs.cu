// The feed of jobs that the host has sent. The request's `source` is a _Given of `decoder.py`.

INLINE Job take_job(Shot& shot, const Request& request) {
  const auto& jobs = request.source;
  const i64 row = shot.row, first = jobs.syndromes.start[row];
  EACH(k, (int)(jobs.syndromes.start[row + 1] - first))
    flip_bit(shot.syndrome, jobs.syndromes.items[first + k]);
  const Job job = {jobs.keys[row], jobs.caps[row], jobs.wants_correction[row],
                   jobs.hinted.start[row + 1] > jobs.hinted.start[row]};
  __syncthreads();
  return job;
}

INLINE bool needs_decode(const Shot&, const Request&, Result&) { return true; }

INLINE void take_hints(const part_0::Block& block, const Shot& shot, const Request& request) {
  const auto& jobs = request.source;
  for (i64 k = jobs.hinted.start[shot.row] + threadIdx.x; k < jobs.hinted.start[shot.row + 1]; k += THREADS)
    hint(block, block.tables.layout.position[jobs.hinted.items[k]], jobs.hints.prior[k], jobs.hints.cost[k]);
}

// Write the correction and the posteriors, if the job wants them.
INLINE void give_details(const part_0::Block& block, Shot& shot, const Job& job, const Request& request,
                         const Output& output) {
  if (job.wants_correction)
    for_faults(
        block.tables, [&](int fault) { return block.held[fault] != 0; },
        [&](int fault) {
          atomicAdd(&shot.faults, 1);
          const i64 place = atomicAdd(request.cursors + 1, 1ull),
                    cell = shot.row * part_0::FAULTS + block.tables.layout.column[fault];
          if (place < output.room) ((i64*)output.cells)[place] = cell << 16 | min(block.held[fault], 0xffffu);
        });
  if (const i64 place = request.source.posterior_row[shot.row]; place >= 0)
    EACH(fault, part_0::FAULTS)
      ((short*)output.posteriors)[place * part_0::FAULTS + fault] =
          block.beliefs[fault].posterior - BELIEF_ZERO;
}
