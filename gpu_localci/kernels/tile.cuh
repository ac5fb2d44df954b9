// The product of one ROWS x COLUMNS tile by one thread block: sum[i][j] += sum_k left(i, k) right(j, k).
//
// Both operands pass through shared memory in panels DEPTH deep. Each thread keeps a
// THREAD_ROWS x THREAD_COLUMNS part of the tile in registers, and fetches its share of the next panels
// while it multiplies the present ones.
#pragma once
#include "common.cuh"

// An operand tells the loader which of its indices runs along memory, and is zero outside its extents.
template <typename T>
struct Strided {
    const T* origin;
    i64 ld;
    bool depth_contiguous;
    int extent, depth;

    // The part of a matrix whose outer index starts at `first`.
    __device__ __forceinline__ Strided(const T* matrix, i64 ld, bool depth_contiguous, int first, int extent,
                                       int depth)
        : origin(matrix + (depth_contiguous ? first * ld : first)),
          ld(ld),
          depth_contiguous(depth_contiguous),
          extent(extent - first),
          depth(depth) {}

    __device__ __forceinline__ bool runs_along_depth(int) const { return depth_contiguous; }

    __device__ __forceinline__ T operator()(int outer, int k) const {
        if (outer >= extent || k >= depth) return T(0);
        return origin[(depth_contiguous ? outer : k) * ld + (depth_contiguous ? k : outer)];
    }
};

// The columns of a packed matrix from `first` on: (outer, k) is X[k, first + outer].
template <typename T>
struct PackedColumns {
    const T* packed;
    int order, antisymmetric, first;

    // Above the diagonal the mirror image is read, in which k runs along memory.
    __device__ __forceinline__ bool runs_along_depth(int first_k) const { return first_k < first; }

    __device__ __forceinline__ T operator()(int outer, int k) const {
        const int l = first + outer;
        const int a = k > l ? k : l, b = k > l ? l : k;
        if (!is_packed(a, b, order, antisymmetric)) return T(0);
        const T weight = a == b ? T(1) : antisymmetric && k < l ? T(-SQRT_2 / 2) : T(SQRT_2 / 2);
        return weight * packed[packed_row(a, antisymmetric) + b];
    }
};

// One thread's share of a panel, on its way from global to shared memory.
template <typename T, int EXTENT, int DEPTH, int THREADS>
struct Panel {
    static_assert(THREADS % EXTENT == 0 && THREADS % DEPTH == 0 && EXTENT * DEPTH % THREADS == 0);
    static constexpr int SHARE = EXTENT * DEPTH / THREADS;
    // The padding spreads a transposing store over the banks and keeps 16-byte reads aligned.
    static constexpr int LD = EXTENT + 16 / sizeof(T);

    T values[SHARE];
    int slot, slot_step;

    // Neighbouring threads take neighbouring addresses, whichever way the operand is stored.
    template <typename Operand>
    __device__ __forceinline__ void fetch(const Operand& operand, int first_k) {
        const int thread = threadIdx.x;
        const bool along_depth = operand.runs_along_depth(first_k);
        const int outer = along_depth ? thread / DEPTH : thread % EXTENT;
        const int k = along_depth ? thread % DEPTH : thread / EXTENT;
        const int outer_step = along_depth ? THREADS / DEPTH : 0;
        const int k_step = along_depth ? 0 : THREADS / EXTENT;
        slot = k * LD + outer;
        slot_step = k_step * LD + outer_step;
#pragma unroll
        for (int n = 0; n < SHARE; ++n) values[n] = operand(outer + n * outer_step, first_k + k + n * k_step);
    }

    __device__ __forceinline__ void publish(T* shared) const {
#pragma unroll
        for (int n = 0; n < SHARE; ++n) shared[slot + n * slot_step] = values[n];
    }
};

template <typename T, int ROWS, int COLUMNS, int DEPTH, int THREAD_ROWS, int THREAD_COLUMNS>
struct Tile {
    static constexpr int ACROSS = COLUMNS / THREAD_COLUMNS;
    static constexpr int THREADS = ROWS / THREAD_ROWS * ACROSS;
    static constexpr int UNROLL = 4;
    static_assert(DEPTH % UNROLL == 0);

    using LeftPanel = Panel<T, ROWS, DEPTH, THREADS>;
    using RightPanel = Panel<T, COLUMNS, DEPTH, THREADS>;

    struct alignas(16) Shared {
        T left[DEPTH * LeftPanel::LD];
        T right[DEPTH * RightPanel::LD];
    };

    T sum[THREAD_ROWS][THREAD_COLUMNS] = {};

    // A thread's rows are adjacent, for wide broadcast reads. Its columns are interleaved with its
    // neighbours', so that shared reads meet no bank twice and global writes coalesce.
    __device__ __forceinline__ static int row(int i) { return threadIdx.x / ACROSS * THREAD_ROWS + i; }
    __device__ __forceinline__ static int column(int j) { return threadIdx.x % ACROSS + j * ACROSS; }

    // Every thread of the block must call this. On return, `shared` and the operands are free again.
    template <typename Left, typename Right>
    __device__ __forceinline__ void add_product(Shared& shared, const Left& left, const Right& right, int depth) {
        LeftPanel left_panel;
        RightPanel right_panel;
        // The first pass only fetches.
        for (int first_k = -DEPTH; first_k < depth; first_k += DEPTH) {
            if (first_k >= 0) {
                left_panel.publish(shared.left);
                right_panel.publish(shared.right);
                __syncthreads();  // the panels are complete
            }
            if (first_k + DEPTH < depth) {
                left_panel.fetch(left, first_k + DEPTH);
                right_panel.fetch(right, first_k + DEPTH);
            }
            if (first_k >= 0) {
                multiply_panels(shared, smaller(DEPTH, depth - first_k));
                __syncthreads();  // the panels have been read
            }
        }
    }

    // visit(row, column, value) for each of this thread's elements.
    template <typename Visit>
    __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll
        for (int i = 0; i < THREAD_ROWS; ++i)
#pragma unroll
            for (int j = 0; j < THREAD_COLUMNS; ++j) visit(row(i), column(j), sum[i][j]);
    }

  private:
    // Stops within UNROLL of the true depth, which is often far less than a panel's.
    __device__ __forceinline__ void multiply_panels(const Shared& shared, int depth) {
#pragma unroll 1
        for (int first_k = 0; first_k < depth; first_k += UNROLL) {
#pragma unroll
            for (int step = 0; step < UNROLL; ++step) {
                const int k = first_k + step;
                T a[THREAD_ROWS], b[THREAD_COLUMNS];
#pragma unroll
                for (int i = 0; i < THREAD_ROWS; ++i) a[i] = shared.left[k * LeftPanel::LD + row(i)];
#pragma unroll
                for (int j = 0; j < THREAD_COLUMNS; ++j) b[j] = shared.right[k * RightPanel::LD + column(j)];
#pragma unroll
                for (int i = 0; i < THREAD_ROWS; ++i)
#pragma unroll
                    for (int j = 0; j < THREAD_COLUMNS; ++j) sum[i][j] += a[i] * b[j];
            }
        }
    }
};
