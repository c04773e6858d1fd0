// Plain shots that are drawn here, just as `sampling/occurrences.py` draws them. The request's `source` is a Recipe.

INLINE Job take_job(const Block& block, const Request& request, i64 row) {
  const auto& recipe = request.source;
  const u64 key = mix(recipe.drawing_key, recipe.first + row);
  EACH(k, (int)recipe.most) {
    if (recipe.at_most[k] > fraction(key)) break;  // The shot has at most k occurrences.
    const double draw = fraction(mix(key, k));
    i64 fault = recipe.shortcut[(i64)(draw * recipe.slices)];
    while (recipe.cumulative[fault] <= draw) fault++;
    for (i64 at = recipe.detectors.start[fault]; at < recipe.detectors.start[fault + 1]; at++)
      flip_syndrome(block, recipe.detectors.items[at]);
    for (int word = 0; word < FLIP_WORDS; word++)
      if (const u32 flips = recipe.observables[fault * FLIP_WORDS + word]) atomicXor(&block.state.truth[word], flips);
  }
  __syncthreads();
  return {(i64)mix(recipe.decoding_key, recipe.first + row), 1ll << 62, false, false};
}

// As in `Engine.answer`, a shot is not decoded if post-selection discards it, or if its syndrome is empty.
INLINE bool needs_decode(const Block& block, const Request& request, Result& result) {
  bool is_discarded = false;
  EACH(word, CHECK_WORDS) is_discarded |= (block.state.syndrome[word] & request.source.postselected[word]) != 0;
  result.status = __syncthreads_or(is_discarded) ? UNDECODED : CONVERGED;
  return result.status != UNDECODED && block.state.unsatisfied;
}

INLINE void give_details(const Block&, const Request&, const Output&, const Job&, i64) {}
