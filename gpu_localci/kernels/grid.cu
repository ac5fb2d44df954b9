// Contraction on a grid, T[a, b] += sum_g x_g[a] x_g[c] C[c, d] A_g[d, b], in three launches:
//
//   to_grid     Y[g, channel, d] = sum_c x_g[c] C[channel, c, d]
//   on_grid     Z[g, channel, b] = sum_d Y[g, channel, d] A_g[d, b]
//   from_grid   T[channel, a, b] += sum_g x_g[a] Z[g, channel, b]
//
// The first and last share x over many points and the second shares A over many channels, so no one block
// could serve all three; Y and Z stay in device memory. C and A are unpacked as they are loaded, and T is
// packed as it is stored. One block owns one tile.
#include "tile.cuh"

// `intermediate` is where the task's part of Y and of Z starts.
struct GridTask {
    i64 target, source, constant, order, channels, antisymmetric, points, intermediate;

    // Elements of one point in the constant: x, then A.
    __device__ __forceinline__ i64 row_size() const { return order + packed_row(order, 0); }
};

// A block's tile of one (rows, order) matrix out of a batch.
struct Corner {
    int matrix, row, column;

    __device__ __forceinline__ Corner(int block, int rows, int tile_rows, int order, int tile_columns) {
        const int down = tile_count(rows, tile_rows), across = tile_count(order, tile_columns);
        matrix = block / across / down;
        row = block / across % down * tile_rows;
        column = block % across * tile_columns;
    }
};

template <typename T, int ROWS, int COLUMNS, int DEPTH, int THREAD_ROWS, int THREAD_COLUMNS>
__global__ void __launch_bounds__(ROWS / THREAD_ROWS * COLUMNS / THREAD_COLUMNS, 1)
    to_grid(const T* __restrict__ source, T* __restrict__ y, const T* __restrict__ constant,
            const GridTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count) {
    using Product = Tile<T, ROWS, COLUMNS, DEPTH, THREAD_ROWS, THREAD_COLUMNS>;
    __shared__ typename Product::Shared panels;

    const Assignment mine = assignment(starts, task_count);
    const GridTask task = tasks[mine.task];
    const int order = task.order, points = task.points, antisymmetric = task.antisymmetric;
    const Corner at(mine.block, points, ROWS, order, COLUMNS);
    const T* c = source + task.source + at.matrix * packed_row(order, antisymmetric);

    Product tile;
    tile.add_product(panels, Strided<T>(constant + task.constant, task.row_size(), true, at.row, points, order),
                     PackedColumns<T>{c, order, antisymmetric, at.column}, order);
    const i64 ld = task.channels * order;
    T* corner = y + task.intermediate + at.row * ld + at.matrix * task.order + at.column;
    tile.for_each([&](int g, int d, T value) {
        if (at.row + g < points && at.column + d < order) corner[g * ld + d] = value;
    });
}

template <typename T, int ROWS, int COLUMNS, int DEPTH, int THREAD_ROWS, int THREAD_COLUMNS>
__global__ void __launch_bounds__(ROWS / THREAD_ROWS * COLUMNS / THREAD_COLUMNS, 1)
    on_grid(const T* __restrict__ y, T* __restrict__ z, const T* __restrict__ constant,
            const GridTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count) {
    using Product = Tile<T, ROWS, COLUMNS, DEPTH, THREAD_ROWS, THREAD_COLUMNS>;
    __shared__ typename Product::Shared panels;

    const Assignment mine = assignment(starts, task_count);
    const GridTask task = tasks[mine.task];
    const int order = task.order, channels = task.channels;
    const Corner at(mine.block, channels, ROWS, order, COLUMNS);
    const T* a = constant + task.constant + at.matrix * task.row_size() + order;
    const i64 point = task.intermediate + at.matrix * task.channels * order;

    Product tile;
    tile.add_product(panels, Strided<T>(y + point, order, true, at.row, channels, order),
                     PackedColumns<T>{a, order, 0, at.column}, order);
    T* corner = z + point + at.row * task.order + at.column;
    tile.for_each([&](int channel, int b, T value) {
        if (at.row + channel < channels && at.column + b < order) corner[channel * task.order + b] = value;
    });
}

template <typename T, int ROWS, int COLUMNS, int DEPTH, int THREAD_ROWS, int THREAD_COLUMNS>
__global__ void __launch_bounds__(ROWS / THREAD_ROWS * COLUMNS / THREAD_COLUMNS, 1)
    from_grid(const T* __restrict__ z, T* __restrict__ target, const T* __restrict__ constant,
              const GridTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count) {
    static_assert(ROWS == COLUMNS);
    using Product = Tile<T, ROWS, COLUMNS, DEPTH, THREAD_ROWS, THREAD_COLUMNS>;
    __shared__ typename Product::Shared panels;

    const Assignment mine = assignment(starts, task_count);
    const GridTask task = tasks[mine.task];
    const int order = task.order, points = task.points, antisymmetric = task.antisymmetric;
    const int strips = tile_count(order, ROWS), tiles = strips * (strips + 1) / 2, channel = mine.block / tiles;
    // Tiles of the lower triangle are numbered row by row.
    int strip = 0, within = mine.block % tiles;
    while (within > strip) within -= ++strip;
    const int first_row = strip * ROWS, first_column = within * COLUMNS;

    const T *x = constant + task.constant, *products = z + task.intermediate + channel * task.order;
    const auto values_from = [&](int first) { return Strided<T>(x, task.row_size(), false, first, order, points); };
    const auto products_from = [&](int first) {
        return Strided<T>(products, task.channels * order, false, first, order, points);
    };
    // The mirror tile comes first, so that its sign can be changed in the registers.
    Product tile;
    tile.add_product(panels, products_from(first_row), values_from(first_column), points);
    if (antisymmetric) {
#pragma unroll
        for (int i = 0; i < THREAD_ROWS; ++i)
#pragma unroll
            for (int j = 0; j < THREAD_COLUMNS; ++j) tile.sum[i][j] = -tile.sum[i][j];
    }
    tile.add_product(panels, values_from(first_row), products_from(first_column), points);

    T* result = target + task.target + channel * packed_row(order, antisymmetric);
    tile.for_each([&](int i, int j, T value) {
        const int a = first_row + i, b = first_column + j;
        if (is_packed(a, b, order, antisymmetric))
            result[packed_row(a, antisymmetric) + b] += (a == b ? T(0.5) : T(SQRT_2 / 2)) * value;
    });
}
