// A decoder that wraps no other: its one part decodes the whole shot.

INLINE Result decode_shot(const Tables& tables, u8* scratch, Shot& shot, const Job& job,
                          const Request& request, const Output& output) {
  const auto is_odd = [&](int check) { return has_bit(shot.syndrome, check); };
  const auto block = open_block(tables.part_0, scratch, tally(scratch, 1), job, is_odd);
  take_hints(block, shot, request);
  __syncthreads();
  const Result result = decode_job(block, job);
  __syncthreads();
  EACH(word, FLIP_WORDS) shot.guess[word] = block.state.guess[word];
  give_details(block, shot, job, request, output);
  return result;
}
