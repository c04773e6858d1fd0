// What every other file uses. `program.py` joins them into one source, and defines the constants in capitals.
// It also declares the structs Tables, Request and Output, from named tuples that describe their fields.
//
// Unless a comment says otherwise, all threads of a block call a function together, and with the same values.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#define INLINE __device__ __forceinline__
// The block's threads share these turns among them.
#define EACH(i, count) _Pragma("unroll 1") for (int i = threadIdx.x; i < (count); i += THREADS)

// A part's faults come in runs of one degree, as `layout_of` lists them.
template <int DEGREE, int FIRST, int END, i64 ENTRY>
struct Run {};
template <class... Items>
struct List {};

#ifdef __CUDA_ARCH__
extern __shared__ __align__(16) u8 shared[];
#endif

// A place counts bytes of the block's shared memory. The complement of a negative one counts its scratch.
template <class Type, i64 PLACE>
INLINE Type* at(u8* scratch) {
  return (Type*)(PLACE < 0 ? scratch + ~PLACE : shared + PLACE);
}

// The scratch starts with four arrays that have a word for each fault.
INLINE u32* tally(u8* scratch, int number) { return (u32*)scratch + number * MOST_FAULTS; }

// These are the columns of Jobs and Decoded, for the job at hand. Its syndrome and its flips are in the Shot.
struct Job {
  i64 key, cap;
  bool wants_correction, has_hints;
};

struct Result {
  i64 iterations = 0;
  int status = NOT_CONVERGED;
  bool capped = false;
};

constexpr int DETECTOR_WORDS = DETECTORS / 32 + 1;

struct Shot {
  i64 row;     // This is the job's row in its request.
  int faults;  // This counts the faults of a correction as they are written.
  u32 syndrome[DETECTOR_WORDS];
  u32 guess[FLIP_WORDS], truth[FLIP_WORDS];  // Only a drawn shot has true flips.
  u32 other_guess[FLIP_WORDS];               // A wrapper may keep a second guess here.
};
static_assert(sizeof(Shot) <= SHOT_BYTES);

constexpr int BELIEF_ZERO = 32768;  // A Belief holds its numbers with this added.

struct alignas(4) Belief {
  u16 prior, posterior;
};

// Both are as in `hashing.py`.
INLINE u64 mix(u64 key, u64 value) {
  u64 z = key + (value + 1) * 0x9E3779B97F4A7C15ull;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
  return z ^ (z >> 31);
}

INLINE double fraction(u64 key) { return (double)(i64)(key >> 11) / 9007199254740992.0; }

INLINE bool has_bit(const u32* bits, int number) { return (bits[number / 32] >> (number % 32)) & 1; }

// A single thread calls this. It gives 1 if the bit is now set, and -1 if not.
INLINE int flip_bit(u32* bits, u32 number) {
  const u32 bit = 1u << (number % 32);
  return atomicXor(bits + number / 32, bit) & bit ? -1 : 1;
}

// The threads copy this many bytes, rounded up to 16. They pass by the L1 cache, which the links need.
INLINE void copy(void* target, const void* source, i64 bytes) {
#pragma unroll 4
  for (int i = threadIdx.x; i < (bytes + 15) / 16; i += THREADS)
    ((uint4*)target)[i] = __ldcg((const uint4*)source + i);
}

// Test each number from FIRST up to END, and then act on the few that pass. A thread takes the numbers that
// equal its own, modulo THREADS. No branch lies between the tests, and a warp's threads then act together.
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
      if (const int number = own + (done + turn) * THREADS;
          (turn < FULL_TURNS || number < END) && test(number))
        marks |= 1u << turn;
    for (; marks; marks &= marks - 1) act(own + (done + __ffs(marks) - 1) * THREADS);
  }
}
