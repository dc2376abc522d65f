# The declarations of the C core that core.pyx uses. Only the fields that it touches are listed.
# The C headers hold the documentation.

from libc.stdint cimport int64_t, uint32_t, uint64_t

cdef extern from "agents/stepper.h" nogil:
    ctypedef bint c_bool "bool"

    enum:
        HK_BATCH
        HK_MAX_THREADS
    const uint64_t HK_MESH_UNIT

    ctypedef enum hk_status:
        HK_OK
        HK_INTERRUPTED

    ctypedef enum hk_boundary:
        HK_PERIODIC
        HK_REFLECTING
        HK_OPEN

    ctypedef enum hk_quantity:
        HK_DRIFT
        HK_MEAN

    ctypedef struct hk_model:
        double radius
        double length
        hk_boundary boundary
        size_t dim

    ctypedef struct hk_arena:
        char *base
        size_t used

    ctypedef struct hk_loops:
        void philox(uint64_t key, uint64_t step, uint64_t first_block, size_t count,
                    uint32_t *even, uint32_t *odd) noexcept nogil
        void box_muller(const uint32_t *radius_words, const uint32_t *angle_words, size_t pairs,
                        float *normals) noexcept nogil
        void normals(uint64_t key, uint64_t step, size_t first, size_t count,
                     const double *upcoming, float *out) noexcept nogil

    const char *const *hk_isa_names
    const hk_loops *hk_loops_find(const char *name)

    ctypedef struct hk_pool:
        pass

    void hk_pool_start(hk_pool *pool, size_t threads, c_bool (*poll)(void *) noexcept nogil,
                       void *poll_context)
    void hk_pool_stop(hk_pool *pool)

    ctypedef struct hk_method:
        hk_status prepare(void *state, const double *x, hk_pool *pool) noexcept nogil

    ctypedef struct hk_interaction:
        const hk_method *method
        void *state

    hk_status hk_copy_drift(hk_interaction interaction, size_t dim, const double *x, size_t count,
                            double *drift, hk_pool *pool)

    ctypedef struct hk_stepper:
        const hk_loops *loops
        hk_model model
        double dt
        double noise_scale
        const double *noise_scales
        uint64_t noise_key
        size_t count
        double *x
        float *carried
        double *predicted
        double *half_moved
        uint64_t step
        size_t long_move, tasks_pending

    hk_status hk_stepper_advance(hk_stepper *stepper, hk_interaction interaction, uint64_t steps,
                                 hk_pool *pool)

cdef extern from "agents/exact/exact.h" nogil:
    const int HK_WIDEST_FRAME
    const double HK_TIE_ALLOWANCE
    const size_t HK_MAX_AGENTS
    const hk_method hk_exact_method

    ctypedef struct hk_exact:
        uint64_t pairs
        const double *solved_for

    void hk_exact_init(hk_exact *exact, const hk_loops *loops, hk_model model, size_t count,
                       size_t threads, hk_arena *arena)
    hk_status hk_exact_interact(hk_exact *exact, const double *x, hk_quantity quantity,
                                hk_pool *pool)

cdef extern from "agents/exact/variant_drift.h" nogil:
    const Py_ssize_t HK_MAX_TERMS
    const hk_method hk_variant_drift_method

    ctypedef struct hk_polynomial:
        size_t degree
        double *terms

    ctypedef struct hk_piece:
        double low, high
        hk_polynomial force, influence, in_square
        c_bool has_square

    ctypedef struct hk_kernel:
        size_t count
        const hk_piece *pieces
        c_bool is_singular, is_steps
        double size, at_zero

    ctypedef struct hk_radii:
        double longest
        const double *each

    ctypedef struct hk_segment:
        pass

    ctypedef struct hk_segments:
        const hk_segment *all
        const uint32_t *first_in_bin
        double least, bins_per_unit, last_bin

    ctypedef struct hk_radicals:
        size_t count
        const double *at
        const double *mass
        hk_segments segments

    ctypedef struct hk_variant_drift:
        hk_kernel kernel
        hk_radii radii
        hk_radicals radicals
        c_bool is_local
        hk_exact *exact

    void hk_polynomial_bound(hk_polynomial *polynomial)
    void hk_variant_drift_init(hk_variant_drift *variant_drift, hk_arena *arena)

cdef extern from "agents/running_sums.h" nogil:
    const int HK_NODE_BLOCK

    ctypedef struct hk_convolution_term:
        const double *values
        double weight

    ctypedef struct hk_window:
        size_t radius
        double *sums

    ctypedef struct hk_line_stencil:
        c_bool is_force
        size_t window_count, term_count
        const hk_window *windows
        const hk_convolution_term *terms
        double *out

    ctypedef struct hk_running_sums:
        const hk_loops *loops
        size_t nodes, halo
        double *mass
        hk_line_stencil force, neighbours, weight
        double least_weight, top_speed

    c_bool hk_running_sums_convolve(void *context) noexcept
    double hk_running_sums_pairs(const hk_running_sums *sums)

cdef extern from "agents/mesh.h" nogil:
    const hk_method hk_mesh_method

    ctypedef struct hk_mesh:
        const hk_loops *loops
        size_t dim, count, threads, cells, side
        double length
        double *mass
        const double *forces
        c_bool (*convolve)(void *) noexcept nogil
        void *convolve_context

    void hk_mesh_init(hk_mesh *mesh, hk_arena *arena)
    hk_status hk_mesh_deposit(hk_mesh *mesh, const double *x, hk_pool *pool)

cdef extern from "agents/lattice/binomial.h" nogil:
    const Py_ssize_t HK_BINOMIAL_BATCH

    ctypedef struct hk_stream:
        pass

    void hk_stream_open(hk_stream *stream, const hk_loops *loops, uint64_t key, uint64_t step,
                        uint32_t number)
    void hk_binomials(hk_stream *stream, size_t count, const int64_t *trials,
                      const double *chances, int64_t *drawn)

cdef extern from "agents/lattice/lattice.h" nogil:
    ctypedef struct hk_taps:
        c_bool are_differences
        int mirror
        size_t count
        const int64_t *rows
        const int64_t *columns
        const double *weights

    ctypedef struct hk_lattice:
        const hk_loops *loops
        size_t side, rows, halo, threads
        c_bool periodic
        hk_taps force, neighbours, weight
        const double *radical_forces
        const double *radical_weights
        double shift_per_force, variance
        uint64_t noise_key, step
        int64_t *counts

    void hk_lattice_init(hk_lattice *lattice, hk_arena *arena)
    hk_status hk_lattice_advance(hk_lattice *lattice, uint64_t steps, hk_pool *pool)
    hk_status hk_lattice_pairs(hk_lattice *lattice, double *pairs, hk_pool *pool)
