// What all kernels share. The tables are those of backend/operations.py: one int64 per field.
// No system header is included, so NVRTC needs no CUDA toolkit on disk.
// Launch bounds ask for one resident block: without that, ptxas spills registers to raise the occupancy.
#pragma once

using i64 = long long;

constexpr double SQRT_2 = 1.4142135623730950488;

// A launch covers many tasks. Task t owns blocks starts[t] to starts[t + 1] - 1, and at least one.
struct Assignment {
    int task;
    int block;  // counted from the task's first
};

__device__ __forceinline__ Assignment assignment(const i64* __restrict__ starts, int task_count) {
    const i64 block = blockIdx.x;
    int low = 0, high = task_count;
    while (high - low > 1) {
        const int middle = low + (high - low) / 2;
        if (starts[middle] <= block) low = middle;
        else high = middle;
    }
    return {low, int(block - starts[low])};
}

__device__ __forceinline__ int smaller(int a, int b) { return a < b ? a : b; }

__device__ __forceinline__ int tile_count(int extent, int tile) { return (extent + tile - 1) / tile; }

// Where row a of a packed lower triangle starts; for a = order, the size of the packed matrix.
__device__ __forceinline__ i64 packed_row(int a, int antisymmetric) {
    return i64(a) * (a + 1 - 2 * antisymmetric) / 2;
}

// Whether element (a, b) is stored in a packed matrix.
__device__ __forceinline__ bool is_packed(int a, int b, int order, int antisymmetric) {
    return a < order && b + antisymmetric <= a;
}

// The old value is not read unless it is wanted, because scratch may hold NaN.
template <typename T>
__device__ __forceinline__ void store(T* target, T value, bool accumulate) {
    *target = accumulate ? *target + value : value;
}
