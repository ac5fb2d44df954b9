// Sparse channel mixing: T_r (+)= sum over segments of scale * sum_c M[r, c] X_c, with M in CSR form.
//
// One block owns THREADS / LANES consecutive channels r, and LANES * ITEMS elements of each. Their rows of
// M are contiguous, so the whole block stages them in shared memory with coalesced loads, and turns each
// column into an address once. Then the LANES threads of a channel run along X_c, ITEMS sums each.
#include "common.cuh"

struct MixTask {
    i64 target, target_ld, inner, outer_stride, inner_stride, channels, height, width, first, last;
};

struct MixSegment {
    i64 source, source_ld, inner, outer_stride, inner_stride, pointers, columns, values;
};

template <typename Layout>
__device__ __forceinline__ i64 channel_offset(const Layout& layout, int channel) {
    const int inner = layout.inner;
    return channel / inner * layout.outer_stride + channel % inner * layout.inner_stride;
}

template <typename T, int THREADS, int LANES, int ITEMS>
__global__ void __launch_bounds__(THREADS, 1)
    mix(const T* __restrict__ source, T* __restrict__ target, const T* __restrict__ constant,
        const MixTask* __restrict__ tasks, const i64* __restrict__ starts, int task_count,
        const MixSegment* __restrict__ segments, const T* __restrict__ scales, const int* __restrict__ pointers,
        const int* __restrict__ columns, int accumulate) {
    constexpr int CHANNELS = THREADS / LANES, SPAN = LANES * ITEMS, STAGE = 4 * THREADS;
    __shared__ T weights[STAGE];
    __shared__ i64 offsets[STAGE];

    const Assignment mine = assignment(starts, task_count);
    const MixTask task = tasks[mine.task];
    const int thread = threadIdx.x, channels = task.channels;
    // Consecutive blocks take the same elements of other channels, and so find X in the cache.
    const int groups = tile_count(channels, CHANNELS);
    const int first_channel = mine.block % groups * CHANNELS, channel = first_channel + thread / LANES;
    const i64 first_element = i64(mine.block / groups) * SPAN + thread % LANES;

    int row[ITEMS], column[ITEMS];
    bool live[ITEMS];
    T sum[ITEMS] = {};
#pragma unroll
    for (int n = 0; n < ITEMS; ++n) {
        const i64 element = first_element + n * LANES;
        row[n] = element / task.width;
        column[n] = element - row[n] * task.width;
        live[n] = channel < channels && row[n] < task.height;
    }

    for (i64 s = task.first; s < task.last; ++s) {
        const MixSegment segment = segments[s];
        const T scale = scales[s];
        const int* row_start = pointers + segment.pointers;
        const int block_end = row_start[smaller(first_channel + CHANNELS, channels)];
        const int begin = row_start[smaller(channel, channels)], end = row_start[smaller(channel + 1, channels)];

        for (int first = row_start[first_channel], count; first < block_end; first += count) {
            count = smaller(STAGE, block_end - first);
            for (int e = thread; e < count; e += THREADS) {
                const i64 offset = segment.source + channel_offset(segment, columns[segment.columns + first + e]);
                const T weight = scale * constant[segment.values + first + e];
                if constexpr (SPAN == 1) {
                    // With one element per channel, all threads share the gather, however uneven the rows.
                    weights[e] = weight * source[offset];
                } else {
                    weights[e] = weight;
                    offsets[e] = offset;
                }
            }
            __syncthreads();  // the entries are staged

            const int stop = smaller(end - first, count);
            for (int e = begin > first ? begin - first : 0; e < stop; ++e) {
                if constexpr (SPAN == 1) {
                    sum[0] += weights[e];
                } else {
#pragma unroll
                    for (int n = 0; n < ITEMS; ++n)
                        if (live[n])
                            sum[n] += weights[e] * source[offsets[e] + row[n] * segment.source_ld + column[n]];
                }
            }
            __syncthreads();  // the entries have been read
        }
    }

    const i64 start = task.target + channel_offset(task, channel);
#pragma unroll
    for (int n = 0; n < ITEMS; ++n)
        if (live[n]) store(target + start + row[n] * task.target_ld + column[n], sum[n], accumulate);
}
