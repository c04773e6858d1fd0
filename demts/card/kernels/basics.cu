// What every other file uses. `decoder.py` joins them into one source, after the model's constants in capitals.
// It declares the structs Tables, Request and Output, whose fields are described there.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#define INLINE __device__ __forceinline__
// The block's threads share these turns among them.
#define EACH(i, count) _Pragma("unroll 1") for (int i = threadIdx.x; i < (count); i += THREADS)

// Both are as in `hashing.py`.
INLINE u64 mix(u64 key, u64 value) {
  u64 z = key + (value + 1) * 0x9E3779B97F4A7C15ull;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
  return z ^ (z >> 31);
}

INLINE double fraction(u64 key) { return (double)(i64)(key >> 11) / 9007199254740992.0; }

INLINE bool has_bit(const u32* bits, int number) { return (bits[number / 32] >> (number % 32)) & 1; }

// The threads copy this many bytes, rounded up to 16. They pass by the L1 cache, which the links need.
INLINE void copy(void* target, const void* source, i64 bytes) {
#pragma unroll 4
  for (int i = threadIdx.x; i < (bytes + 15) / 16; i += THREADS) ((uint4*)target)[i] = __ldcg((const uint4*)source + i);
}

// Test each number from FIRST up to END, and then act on the few that pass. A thread takes the numbers that equal
// its own, modulo THREADS. The tests have no branch between them, and a warp's threads then act together.
template <int FIRST, int END, class Test, class Action>
INLINE void for_those(Test test, Action act) {
  constexpr int TURNS = (END - FIRST + THREADS - 1) / THREADS, AT_ONCE = TURNS < 32 ? TURNS : 32;
  constexpr int FULL_TURNS = TURNS == AT_ONCE ? (END - FIRST) / THREADS : 0;
  const int own = FIRST + (threadIdx.x + THREADS - FIRST % THREADS) % THREADS;
#pragma unroll 1
  for (int done = 0; done < TURNS; done += AT_ONCE) {
    u32 marks = 0;
#pragma unroll
    for (int turn = 0; turn < AT_ONCE; turn++)
      if (const int number = own + (done + turn) * THREADS; (turn < FULL_TURNS || number < END) && test(number))
        marks |= 1u << turn;
    for (; marks; marks &= marks - 1) act(own + (done + __ffs(marks) - 1) * THREADS);
  }
}
