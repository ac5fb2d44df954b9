// Gather and scatter between packed and square matrices.
//
// One block owns a tile on or below the diagonal of one channel, and its mirror image. The mirror image
// is transposed in shared memory, so that every global access runs along a row.
#include "common.cuh"

struct PackTask {
    i64 packed, square, order, channels, antisymmetric;
};

template <int SIZE>
struct TilePair {
    int order, antisymmetric, first_row, first_column;
    i64 packed, square;

    __device__ __forceinline__ TilePair(const PackTask* tasks, const i64* starts, int task_count) {
        const Assignment mine = assignment(starts, task_count);
        const PackTask task = tasks[mine.task];
        order = task.order;
        antisymmetric = task.antisymmetric;
        const int pairs = packed_row(tile_count(order, SIZE), 0), channel = mine.block / pairs;
        int row = 0, column = mine.block % pairs;
        while (column > row) column -= ++row;
        first_row = row * SIZE;
        first_column = column * SIZE;
        packed = task.packed + channel * packed_row(order, antisymmetric);
        square = task.square + channel * task.order * task.order;
    }

    __device__ __forceinline__ i64 in_packed(int a, int b) const { return packed + packed_row(a, antisymmetric) + b; }
    __device__ __forceinline__ i64 in_square(int a, int b) const { return square + i64(a) * order + b; }
};

template <typename T, int SIZE, int THREADS>
__global__ void __launch_bounds__(THREADS, 1)
    unpack(const T* __restrict__ source, T* __restrict__ target, const PackTask* __restrict__ tasks,
           const i64* __restrict__ starts, int task_count) {
    __shared__ T lower[SIZE][SIZE + 1];
    const TilePair<SIZE> tile(tasks, starts, task_count);
    const int j = threadIdx.x % SIZE;

    for (int i = threadIdx.x / SIZE; i < SIZE; i += THREADS / SIZE) {
        const int a = tile.first_row + i, b = tile.first_column + j;
        T value = T(0);
        if (is_packed(a, b, tile.order, tile.antisymmetric))
            value = source[tile.in_packed(a, b)] * (a == b ? T(1) : T(SQRT_2 / 2));
        if (a < tile.order && b <= a) target[tile.in_square(a, b)] = value;
        lower[i][j] = value;
    }
    __syncthreads();  // the lower tile is complete
    for (int i = threadIdx.x / SIZE; i < SIZE; i += THREADS / SIZE) {
        const int b = tile.first_column + i, a = tile.first_row + j;
        if (a < tile.order && b < a) target[tile.in_square(b, a)] = tile.antisymmetric ? -lower[j][i] : lower[j][i];
    }
}

template <typename T, int SIZE, int THREADS>
__global__ void __launch_bounds__(THREADS, 1)
    pack(const T* __restrict__ source, T* __restrict__ target, const PackTask* __restrict__ tasks,
         const i64* __restrict__ starts, int task_count, int accumulate) {
    __shared__ T upper[SIZE][SIZE + 1];
    const TilePair<SIZE> tile(tasks, starts, task_count);
    const int j = threadIdx.x % SIZE;

    for (int i = threadIdx.x / SIZE; i < SIZE; i += THREADS / SIZE) {
        const int b = tile.first_column + i, a = tile.first_row + j;
        if (a < tile.order && b < a) upper[i][j] = source[tile.in_square(b, a)];
    }
    __syncthreads();  // the upper tile is complete
    for (int i = threadIdx.x / SIZE; i < SIZE; i += THREADS / SIZE) {
        const int a = tile.first_row + i, b = tile.first_column + j;
        if (!is_packed(a, b, tile.order, tile.antisymmetric)) continue;
        T value = source[tile.in_square(a, b)];
        if (a != b) value = T(SQRT_2 / 2) * (tile.antisymmetric ? value - upper[j][i] : value + upper[j][i]);
        store(target + tile.in_packed(a, b), value, accumulate);
    }
}
