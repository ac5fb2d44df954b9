// Fused projected product on packed matrices: T (+)= sum over segments of scale * A X A^T.
//
// One block owns a strip I of SIZE rows of one channel of T. For each strip L of columns of X it forms
// Y = A[I, :] X[:, L] in shared memory, and adds Y A[J, L]^T to the tiles J <= I. X is unpacked as it is
// loaded and T is packed as it is stored, so no square matrix reaches global memory, and no part of Y is
// formed twice, whatever the orders.
#include "tile.cuh"

struct ProjectTask {
    i64 target, order, channels, antisymmetric, first, last;
};

struct ProjectSegment {
    i64 source, order, constant;
};

template <typename T, int SIZE, int DEPTH, int THREAD_SIZE>
__global__ void __launch_bounds__(SIZE / THREAD_SIZE * SIZE / THREAD_SIZE, 1)
    project(const T* __restrict__ source, T* __restrict__ target, const T* __restrict__ constant,
            const ProjectTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count,
            const ProjectSegment* __restrict__ segments, const T* __restrict__ scales, int transposed,
            int accumulate) {
    using Product = Tile<T, SIZE, SIZE, DEPTH, THREAD_SIZE, THREAD_SIZE>;
    constexpr int HALF_LD = SIZE + 4;
    __shared__ typename Product::Shared panels;
    __shared__ T half[SIZE * HALF_LD];

    const Assignment mine = assignment(starts, task_count);
    const ProjectTask task = tasks[mine.task];
    const int order = task.order, antisymmetric = task.antisymmetric, channels = task.channels;
    const int channel = mine.block % channels;
    // The last strips are the longest, so they start first.
    const int first_row = (tile_count(order, SIZE) - 1 - mine.block / channels) * SIZE;
    T* result = target + task.target + channel * packed_row(order, antisymmetric);

    bool started = accumulate;
    for (i64 s = task.first; s < task.last; ++s) {
        const ProjectSegment segment = segments[s];
        const int inner = segment.order;
        const T* x = source + segment.source + channel * packed_row(inner, antisymmetric);
        const T* a = constant + segment.constant;
        const i64 ld = transposed ? order : inner;

        for (int first_l = 0; first_l < inner; first_l += SIZE) {
            Product y;
            y.add_product(panels, Strided<T>(a, ld, !transposed, first_row, order, inner),
                          PackedColumns<T>{x, inner, antisymmetric, first_l}, inner);
            const T scale = scales[s];
            y.for_each([&](int i, int l, T value) { half[i * HALF_LD + l] = scale * value; });
            __syncthreads();  // Y is complete

            const int width = smaller(SIZE, inner - first_l);
            const T* a_strip = a + (transposed ? first_l * ld : first_l);
            for (int first_column = 0; first_column <= first_row; first_column += SIZE) {
                Product tile;
                tile.add_product(panels, Strided<T>(half, HALF_LD, true, 0, SIZE, width),
                                 Strided<T>(a_strip, ld, !transposed, first_column, order, width), width);
                // An element meets the same thread on every pass, so this needs no barrier.
                tile.for_each([&](int i, int j, T value) {
                    const int p = first_row + i, q = first_column + j;
                    if (is_packed(p, q, order, antisymmetric))
                        store(result + packed_row(p, antisymmetric) + q, p == q ? value : T(SQRT_2) * value,
                              started);
                });
            }
            started = true;
        }
    }

    if (!started) {
        const i64 end = packed_row(smaller(order, first_row + SIZE), antisymmetric);
        for (i64 e = packed_row(first_row, antisymmetric) + threadIdx.x; e < end; e += Product::THREADS)
            result[e] = T(0);
    }
}
