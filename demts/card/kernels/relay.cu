// Relay-BP, and so min-sum, step for step as in `decoders/relay.py`. `own` is its Policy.

INLINE Result decode_job(const Block& block, const Job& job) {
  const auto& policy = block.tables.own;
  const auto prior = [&](int fault) { return block.beliefs[fault].prior - BELIEF_ZERO; };
  Result result;
  u64 best_cost = ~0ull;
  for (int leg = 0, solutions = 0;; leg++) {
    const Strengths memory = leg ? begin_leg(block, policy.later_memory, job.key, leg)
                                 : begin_leg(block, policy.first_memory, job.key, leg);
    bool solved = false;
    for (int left = leg ? policy.set_max_iter : policy.pre_iter; left && !solved; left--)
      solved = !sweep(block, job, result, memory);
    if (solved || leg == 0) sum_estimate(block, prior);
    __syncthreads();
    if (solved) {
      solutions++;
      if (block.state.sums.cost < best_cost) {
        best_cost = block.state.sums.cost;
        accept(block, job, result);
      }
    } else if (leg == 0) {
      predict(block);
    }
    if (solutions >= policy.stop_nconv || leg == policy.num_sets || hits_cap(job, result)) return result;
  }
}
