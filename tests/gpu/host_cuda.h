// Just enough CUDA to run the kernels on the host, one block at a time.
//
// Each thread of a block is a fiber that runs until it reaches a barrier or returns. A thread therefore
// runs as far ahead of the others as the barriers allow, and a missing barrier shows in at least one of
// the thread orders.
#include <ucontext.h>

#include <cstdlib>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() host_cuda::suspend(__LINE__)

static struct {
    unsigned x;
} threadIdx, blockIdx;

namespace host_cuda {

enum Order { FORWARD, REVERSE, SHUFFLED };
constexpr int RETURNED = -1, MAX_THREADS = 1024, STACK_BYTES = 1 << 16;

// swapcontext makes a system call at each switch, so it only starts a fiber, and the builtins do the rest.
struct Fiber {
    void* resume_point[5];
    int barrier;
    bool started;
};

static Fiber fibers[MAX_THREADS];
static void* scheduler_point[5];
static void (*kernel_body)(void**);
static void** kernel_arguments;

#define HOST_CUDA_SWITCH __attribute__((noipa, no_sanitize("address", "undefined"))) static void

HOST_CUDA_SWITCH jump(void** point) { __builtin_longjmp(point, 1); }

HOST_CUDA_SWITCH suspend(int barrier) {
    Fiber& fiber = fibers[threadIdx.x];
    fiber.barrier = barrier;
    if (!__builtin_setjmp(fiber.resume_point)) jump(scheduler_point);
}

HOST_CUDA_SWITCH fiber_main() {
    for (;;) {
        kernel_body(kernel_arguments);
        suspend(RETURNED);
    }
}

HOST_CUDA_SWITCH start_fiber() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = std::malloc(STACK_BYTES);
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

HOST_CUDA_SWITCH resume(unsigned thread) {
    threadIdx.x = thread;
    if (__builtin_setjmp(scheduler_point)) return;
    Fiber& fiber = fibers[threadIdx.x];
    if (fiber.started) jump(fiber.resume_point);
    fiber.started = true;
    start_fiber();
}

// False if the threads of a block did not all meet at the same barrier.
static bool run_grid(unsigned blocks, unsigned threads, int order) {
    unsigned seed = 1, sequence[MAX_THREADS];
    for (unsigned n = 0; n < threads; ++n) sequence[n] = order == REVERSE ? threads - 1 - n : n;
    for (unsigned block = 0; block < blocks; ++block) {
        blockIdx.x = order == FORWARD ? block : blocks - 1 - block;
        do {
            for (unsigned n = 0; n < threads; ++n) {
                if (order == SHUFFLED) std::swap(sequence[n], sequence[n + rand_r(&seed) % (threads - n)]);
                resume(sequence[n]);
            }
            for (unsigned thread = 1; thread < threads; ++thread) {
                if (fibers[thread].barrier == fibers[0].barrier) continue;
                for (Fiber& fiber : fibers) fiber.started = false;
                return false;
            }
        } while (fibers[0].barrier != RETURNED);
    }
    return true;
}

// NumPy's code for a type. Tables are structs of int64.
template <typename T>
constexpr char type_code() {
    using U = std::remove_const_t<T>;
    return std::is_same_v<U, double> ? 'd' : std::is_same_v<U, float> ? 'f' : std::is_same_v<U, int> ? 'i' : 'q';
}

// A parameter is passed by value, or points to memory that is read, or to memory that is written.
template <typename T>
constexpr char access_code() {
    return !std::is_pointer_v<T> ? 'v' : std::is_const_v<std::remove_pointer_t<T>> ? 'r' : 'w';
}

struct Entry {
    void (*body)(void**);
    const char *types, *accesses;
};

template <auto KERNEL, typename... Parameters, std::size_t... INDEX>
void call(void** arguments, std::index_sequence<INDEX...>) {
    KERNEL(*static_cast<Parameters*>(arguments[INDEX])...);
}

template <auto KERNEL, typename... Parameters>
Entry entry(void (*)(Parameters...)) {
    static const char types[] = {type_code<std::remove_pointer_t<Parameters>>()..., 0};
    static const char accesses[] = {access_code<Parameters>()..., 0};
    return {[](void** a) { call<KERNEL, Parameters...>(a, std::index_sequence_for<Parameters...>{}); }, types, accesses};
}

}  // namespace host_cuda

#define HOST_CUDA_ENTRY(...) host_cuda::entry<__VA_ARGS__>(__VA_ARGS__)

// As in cuLaunchKernel, `arguments` points to the value of each parameter.
extern "C" bool launch(void (*body)(void**), unsigned blocks, unsigned threads, void** arguments, int order) {
    host_cuda::kernel_body = body;
    host_cuda::kernel_arguments = arguments;
    return host_cuda::run_grid(blocks, threads, order);
}
