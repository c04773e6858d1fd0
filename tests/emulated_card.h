// The little of CUDA that our kernels use, for a CPU. A block's threads are coroutines that meet at each
// barrier. Between two barriers they run in a shuffled order, so a missing barrier tends to change the
// answers.

#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <random>
#include <vector>

using std::max;
using std::min;

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)

struct alignas(8) uint2 {
  unsigned x, y;
};
struct alignas(16) uint4 {
  unsigned x, y, z, w;
};
static struct {
  int x;
} threadIdx, blockIdx;
static unsigned char* shared;

static uint2 make_uint2(unsigned x, unsigned y) { return {x, y}; }
template <class T>
T __ldg(const T* place) {
  return *place;
}
template <class T>
T __ldcg(const T* place) {
  return *place;
}
static int __popc(unsigned bits) { return __builtin_popcount(bits); }
static int __ffs(unsigned bits) { return __builtin_ffs(bits); }
static unsigned __vminu2(unsigned a, unsigned b) {
  return min(a & 0xffff, b & 0xffff) | min(a >> 16, b >> 16) << 16;
}
static unsigned __vmaxu2(unsigned a, unsigned b) {
  return max(a & 0xffff, b & 0xffff) | max(a >> 16, b >> 16) << 16;
}
static unsigned spread_top_bits(unsigned pair) {
  return (pair & 0x8000 ? 0xffff : 0) | (pair >> 31 ? 0xffff0000 : 0);
}

template <class T>
T exchanged(T* place, T value) {
  return std::swap(*place, value), value;
}
template <class T>
T atomicAdd(T* place, T value) {
  return exchanged<T>(place, *place + value);
}
template <class T>
T atomicXor(T* place, T value) {
  return exchanged<T>(place, *place ^ value);
}
template <class T>
T atomicAnd(T* place, T value) {
  return exchanged<T>(place, *place & value);
}
template <class T>
T atomicMin(T* place, T value) {
  return exchanged<T>(place, min(*place, value));
}

static ucontext_t scheduler;
static std::vector<ucontext_t> threads;
static int waiting, barrier, votes, verdict;
static bool has_diverged;

static int meet(int line, bool vote) {
  has_diverged |= waiting++ && line != barrier;
  barrier = line;
  votes |= vote;
  swapcontext(&threads[threadIdx.x], &scheduler);
  return verdict;
}
#define __syncthreads() meet(__LINE__, false)
#define __syncthreads_or(vote) meet(__LINE__, vote)

// Run the last block, which then takes every job. Give false if its threads waited at different barriers.
static bool run_block(void (*kernel)(), int blocks, int count, int shared_bytes) {
  constexpr size_t STACK = 1 << 16;
  std::vector<char> stacks(count * STACK);
  std::vector<uint4> memory(shared_bytes / 16, {0xdeadbeef, 0xdeadbeef, 0xdeadbeef, 0xdeadbeef});
  std::vector<int> order(count);
  std::minstd_rand random;
  shared = (unsigned char*)memory.data();
  blockIdx.x = blocks - 1;
  threads.resize(count);
  for (int i = 0; i < count; i++) {
    getcontext(&threads[order[i] = i]);
    threads[i].uc_stack = {&stacks[i * STACK], 0, STACK};
    threads[i].uc_link = &scheduler;
    makecontext(&threads[i], kernel, 0);
  }
  has_diverged = false;
  do {
    verdict = votes;
    waiting = votes = 0;
    std::shuffle(order.begin(), order.end(), random);
    for (int i : order) swapcontext(&scheduler, &threads[threadIdx.x = i]);
  } while (waiting == count && !has_diverged);
  return !waiting;
}
