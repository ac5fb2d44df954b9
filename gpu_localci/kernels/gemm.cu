// Grouped matrix product: T (+)= sum over segments of W X, or of X W. One block owns one tile of one task.
#include "tile.cuh"

struct GemmTask {
    i64 target, target_ld, rows, columns, first, last;
};

struct GemmSegment {
    i64 source, source_ld, constant, constant_ld, depth;
};

template <typename T, int ROWS, int COLUMNS, int DEPTH, int THREAD_ROWS, int THREAD_COLUMNS>
__global__ void __launch_bounds__(ROWS / THREAD_ROWS * COLUMNS / THREAD_COLUMNS, 1)
    gemm(const T* __restrict__ source, T* __restrict__ target, const T* __restrict__ constant,
         const GemmTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count,
         const GemmSegment* __restrict__ segments, int constant_left, int transposed, int accumulate) {
    using Product = Tile<T, ROWS, COLUMNS, DEPTH, THREAD_ROWS, THREAD_COLUMNS>;
    __shared__ typename Product::Shared panels;

    const Assignment mine = assignment(starts, task_count);
    const GemmTask task = tasks[mine.task];
    const int rows = task.rows, columns = task.columns;
    const int across = tile_count(columns, COLUMNS);
    const int first_row = mine.block / across * ROWS, first_column = mine.block % across * COLUMNS;

    Product tile;
    for (i64 s = task.first; s < task.last; ++s) {
        const GemmSegment segment = segments[s];
        const T *x = source + segment.source, *w = constant + segment.constant;
        const int depth = segment.depth;
        const Strided<T> left(constant_left ? w : x, constant_left ? segment.constant_ld : segment.source_ld,
                              !(constant_left && transposed), first_row, rows, depth);
        const Strided<T> right(constant_left ? x : w, constant_left ? segment.source_ld : segment.constant_ld,
                               !constant_left && transposed, first_column, columns, depth);
        tile.add_product(panels, left, right, depth);
    }

    T* corner = target + task.target + first_row * task.target_ld + first_column;
    tile.for_each([&](int i, int j, T value) {
        if (first_row + i < rows && first_column + j < columns)
            store(corner + i * task.target_ld + j, value, accumulate);
    });
}
