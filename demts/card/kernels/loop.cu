// The kernel. Each block takes one job of the request after another, until there are none left.

// Once in this many jobs a block reads and writes the host's signals, which is slow.
constexpr int SIGNAL_INTERVAL = 64;

#ifdef __CUDA_ARCH__
extern __shared__ __align__(16) u8 shared[];
#endif

// A single thread calls this.
INLINE i64 next_row(const Request& request, const Output& output) {
  const i64 row = atomicAdd(request.cursors, 1ull);
  if (row % SIGNAL_INTERVAL == SIGNAL_INTERVAL - 1 && row < request.size) {
    volatile i64* signals = (i64*)output.signals;
    if (signals[0]) atomicAdd(request.cursors, (u64)request.size);
    signals[1] = row;
  }
  return row;
}

// Write the result's row. A drawn shot's flips are those that the decoder got wrong.
INLINE void give_result(const Block& block, const Output& output, const Result& result, i64 row) {
  constexpr int WIDTH = 4 + FLIP_WORDS / 2;
  const auto flips = [&](int word) { return (u64)(block.state.guess[word] ^ block.state.truth[word]); };
  EACH(k, WIDTH)
    ((i64*)output.rows)[row * WIDTH + k] = k == 0   ? result.status
                                           : k == 1 ? result.capped
                                           : k == 2 ? result.iterations
                                           : k == 3 ? block.state.faults
                                                    : flips(2 * (k - 4)) | flips(2 * (k - 4) + 1) << 32;
}

extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS) decode(const Tables tables, const Request request, const Output output) {
  u8* const scratch = (u8*)output.scratch + blockIdx.x * SCRATCH_BYTES;
  State& state = *(State*)STATE_AT;
  const Block block = {tables, state, (u16*)MESSAGES_AT, (Belief*)BELIEFS_AT, (u32*)TALLIES_AT, (int*)TALLIES_AT + FAULTS};
  while (true) {
    if (threadIdx.x == 0) state.job = next_row(request, output), state.unsatisfied = state.faults = 0;
    EACH(word, CHECK_WORDS) state.syndrome[word] = state.residual[word] = 0;
    EACH(word, FLIP_WORDS) state.guess[word] = state.truth[word] = 0;
    copy(block.beliefs, tables.layout.beliefs, sizeof(Belief) * FAULTS);
    __syncthreads();
    const i64 row = state.job;
    if (row >= request.size) return;
    const Job job = take_job(block, request, row);
    Result result;
    if (needs_decode(block, request, result)) result = decode_job(block, job);
    __syncthreads();
    give_details(block, request, output, job, row);
    give_result(block, output, result, row);
    __syncthreads();
  }
}
