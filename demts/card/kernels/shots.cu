// The feed of plain shots, drawn here just as in `sampling/occurrences.py`. The request's `source` is a
// Recipe.

INLINE Job take_job(Shot& shot, const Request& request) {
  const auto& recipe = request.source;
  const u64 key = mix(recipe.drawing_key, recipe.first + shot.row);
  EACH(k, (int)recipe.most) {
    if (recipe.at_most[k] > fraction(key)) break;  // The shot has at most k occurrences.
    const double draw = fraction(mix(key, k));
    i64 fault = recipe.shortcut[(i64)(draw * recipe.slices)];
    while (recipe.cumulative[fault] <= draw) fault++;
    for (i64 edge = recipe.detectors.start[fault]; edge < recipe.detectors.start[fault + 1]; edge++)
      flip_bit(shot.syndrome, recipe.detectors.items[edge]);
    for (int word = 0; word < FLIP_WORDS; word++)
      if (const u32 flips = recipe.observables[fault * FLIP_WORDS + word])
        atomicXor(&shot.truth[word], flips);
  }
  __syncthreads();
  return {(i64)mix(recipe.decoding_key, recipe.first + shot.row), 1ll << 62, false, false};
}

// As in `Engine.answer`, a shot is not decoded if post-selection discards it, or if its syndrome is empty.
INLINE bool needs_decode(const Shot& shot, const Request& request, Result& result) {
  u32 odd = 0, discarding = 0;
  EACH(word, DETECTOR_WORDS) {
    odd |= shot.syndrome[word];
    discarding |= shot.syndrome[word] & request.source.postselected[word];
  }
  result.status = __syncthreads_or(discarding != 0) ? UNDECODED : CONVERGED;
  return __syncthreads_or(odd != 0) && result.status != UNDECODED;
}

// A plain shot has no hints, and wants no details.
INLINE void take_hints(const part_0::Block&, const Shot&, const Request&) {}
INLINE void give_details(const part_0::Block&, Shot&, const Job&, const Request&, const Output&) {}
