// The kernel. Each block takes one job of the request after another, until there are none left.

// Once in this many jobs a block reads and writes the host's signals, which is slow.
constexpr int SIGNAL_INTERVAL = 64;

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

// Write the result's row, as `decoder.py` reads it. A drawn shot's flips are those that the decoder got wrong.
INLINE void give_result(const Shot& shot, const Result& result, const Output& output) {
  constexpr int WIDTH = 4 + FLIP_WORDS / 2;
  const auto flips = [&](int word) { return (u64)(shot.guess[word] ^ shot.truth[word]); };
  EACH(k, WIDTH)
    ((i64*)output.rows)[shot.row * WIDTH + k] = k == 0   ? result.status
                                                : k == 1 ? result.capped
                                                : k == 2 ? result.iterations
                                                : k == 3 ? shot.faults
                                                         : flips(2 * (k - 4)) | flips(2 * (k - 4) + 1) << 32;
}

extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS)
    decode(const Tables tables, const Request request, const Output output) {
  u8* const scratch = (u8*)output.scratch + (i64)blockIdx.x * SCRATCH_BYTES;
  Shot& shot = *at<Shot, SHOT_AT>(scratch);
  while (true) {
    if (threadIdx.x == 0) shot.row = next_row(request, output), shot.faults = 0;
    EACH(word, DETECTOR_WORDS) shot.syndrome[word] = 0;
    EACH(word, FLIP_WORDS) shot.guess[word] = shot.truth[word] = 0;
    __syncthreads();
    if (shot.row >= request.size) return;
    const Job job = take_job(shot, request);
    Result result;
    if (needs_decode(shot, request, result))
      result = decode_shot(tables, scratch, shot, job, request, output);
    __syncthreads();
    give_result(shot, result, output);
    __syncthreads();
  }
}
