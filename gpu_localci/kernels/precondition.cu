// The Davidson preconditioner, in place and in one pass: residual /= max(|diagonal - shift|, smallest).
#include "common.cuh"

template <typename T, int THREADS, int ITEMS>
__global__ void __launch_bounds__(THREADS, 1)
    precondition(T* __restrict__ residual, const T* __restrict__ diagonal, i64 size, T shift, T smallest) {
    const i64 first = i64(blockIdx.x) * THREADS * ITEMS + threadIdx.x;
    // All loads are issued before the first division needs one.
    T values[ITEMS], gaps[ITEMS];
#pragma unroll
    for (int n = 0; n < ITEMS; ++n) {
        const i64 e = first + n * THREADS;
        values[n] = e < size ? residual[e] : T(0);
        gaps[n] = e < size ? diagonal[e] - shift : T(1);
    }
#pragma unroll
    for (int n = 0; n < ITEMS; ++n) {
        const i64 e = first + n * THREADS;
        const T gap = gaps[n] < T(0) ? -gaps[n] : gaps[n];
        if (e < size) residual[e] = values[n] / (gap < smallest ? smallest : gap);
    }
}
