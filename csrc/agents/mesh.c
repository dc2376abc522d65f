/* Cloud-in-cell deposition and interpolation in one, two and three dimensions. See mesh.h. */
#include "mesh.h"

#define SPANS_PER_TASK 128
#define AGENTS_AHEAD 24

/* In one dimension, the cells found for a deposit are kept for the interpolation. With more agents
 * than this they would not stay in the L2 cache, and it is quicker to find them again. */
#define MOST_AGENTS_KEPT 20000

/* The words before a thread's nodes. They give its count of packed agents a cache line of its
 * own. */
#define HEADER (HK_CACHE_LINE / sizeof(uint64_t))

/* In one dimension a deposit is a single addition, to a word that packs a cell's count of agents
 * above the sum of their offsets. After at most this many agents the words are unpacked, before
 * either part could overflow. */
#define MAX_PACKED (((size_t)1 << (64 - HK_MESH_COUNT_SHIFT)) - 1)

void hk_mesh_init(hk_mesh *mesh, hk_arena *arena)
{
    mesh->nodes = 1;
    for (size_t axis = 0; axis < mesh->dim; axis++)
        mesh->nodes *= mesh->side;
    mesh->deposit_stride = 2 * HEADER + mesh->nodes + (mesh->dim == 1 ? mesh->cells : 0);
    mesh->deposits = hk_arena_take(arena, mesh->threads * mesh->deposit_stride, sizeof(uint64_t));
    const size_t spans = hk_ceil_div(mesh->count, HK_BATCH);
    const bool keeps = mesh->dim == 1 && mesh->count <= MOST_AGENTS_KEPT;
    mesh->kept = keeps ? hk_arena_take(arena, spans, sizeof(hk_cic_coords)) : NULL;
    mesh->deposited = NULL;
}

static void clear(hk_mesh *mesh)
{
    mesh->deposited = NULL;
    memset(mesh->deposits, 0, mesh->threads * mesh->deposit_stride * sizeof(uint64_t));
}

/* Moves one thread's packed words into its masses by node. */
static void unpack(const hk_mesh *mesh, uint64_t *own)
{
    uint64_t *nodes = own + HEADER, *packed = nodes + mesh->nodes;
    const size_t cells = mesh->cells;
    uint64_t from_left = 0; /* the mass that a node gets from the cell on its left */
    for (size_t cell = 0; cell < cells; cell++) {
        const uint64_t offsets = packed[cell] & (((uint64_t)1 << HK_MESH_COUNT_SHIFT) - 1);
        nodes[cell] += (packed[cell] >> HK_MESH_COUNT_SHIFT) * HK_MESH_UNIT - offsets + from_left;
        from_left = offsets;
    }
    nodes[cells] += from_left;
    memset(packed, 0, cells * sizeof *packed);
    own[0] = 0;
}

/* The corners of an agent's cell lie in 2^(dim - 1) rows along the last axis, two in each. The
 * functions below are inlined so that `dim` is a compile-time constant. */
#define MAX_ROWS 4

/* Returns the first corner of an agent's cell. */
HK_INLINE size_t first_node(size_t side, size_t dim, const uint32_t *cells)
{
    size_t node = 0;
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        node = node * side + cells[axis];
    return node;
}

/* Returns the distance in nodes from the first corner to the start of a row. */
HK_INLINE size_t row_start(size_t side, size_t row) { return (row % 2 + row / 2 * side) * side; }

/* Splits an agent's mass among the corners of its cell, by row and then by place in the row. */
HK_INLINE void find_shares(size_t dim, const uint64_t *offsets, uint64_t *shares)
{
    shares[0] = HK_MESH_UNIT;
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        HK_UNROLL
        for (size_t k = (size_t)1 << axis; k-- > 0;) {
            shares[2 * k + 1] = shares[k] * (offsets[axis] % HK_MESH_UNIT) / HK_MESH_UNIT;
            shares[2 * k] = shares[k] - shares[2 * k + 1];
        }
    }
}

/* Prefetches the corners of an agent's cell, which have `width` words each. This helps because
 * agents come in no order, and above one dimension the grid outgrows the fastest caches. */
HK_INLINE void prefetch_corners(size_t side, size_t dim, const uint32_t *cells, const void *grid,
                                size_t width)
{
    const uint64_t *words = grid;
    const size_t first = first_node(side, dim, cells), rows = (size_t)1 << (dim - 1);
    HK_UNROLL
    for (size_t row = 0; row < rows; row++) {
        const size_t start = (first + row_start(side, row)) * width;
        HK_PREFETCH(words, start, HK_L1);
        if (width > 1)
            HK_PREFETCH(words, start + 2 * width - 1, HK_L1);
    }
}

/* Deposits a batch in `deposits`, or else interpolates the forces into `drift`. */
HK_INLINE void visit_corners(const hk_mesh *mesh, size_t dim, const hk_cic_coords *coords,
                             size_t count, bool is_deposit, uint64_t *restrict deposits,
                             double *restrict drift)
{
    const size_t side = mesh->side, ahead = AGENTS_AHEAD * dim, width = is_deposit ? 1 : dim;
    const size_t corners = (size_t)1 << dim;
    const double *restrict forces = mesh->forces;
    const void *grid = is_deposit ? (const void *)deposits : (const void *)forces;
    for (size_t i = 0; i < hk_min(ahead, count); i += dim)
        prefetch_corners(side, dim, coords->cells + i, grid, width);
    for (size_t i = 0; i < count; i += dim) {
        if (i + ahead < count)
            prefetch_corners(side, dim, coords->cells + i + ahead, grid, width);
        uint64_t shares[2 * MAX_ROWS];
        find_shares(dim, coords->offsets + i, shares);
        const size_t first = first_node(side, dim, coords->cells + i);
        double force[3] = {0};
        HK_UNROLL
        for (size_t k = 0; k < corners; k++) {
            const size_t node = first + row_start(side, k / 2) + k % 2;
            if (is_deposit)
                deposits[node] += shares[k];
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                if (!is_deposit)
                    force[axis] += (double)(int64_t)shares[k] * forces[node * dim + axis];
        }
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++)
            if (!is_deposit)
                drift[i + axis] = force[axis] * (1. / HK_MESH_UNIT);
    }
}

static void deposit(const void *state, size_t worker, hk_span span)
{
    const hk_mesh *mesh = state;
    const size_t count = span.count;
    uint64_t *own = mesh->deposits + worker * mesh->deposit_stride;
    hk_cic_coords scratch, *coords = mesh->kept ? mesh->kept + span.first / HK_BATCH : &scratch;
    mesh->loops->cic_locate(mesh->length, mesh->cells, span.x, count, coords);
    if (mesh->dim == 2) {
        visit_corners(mesh, 2, coords, count, true, own + HEADER, NULL);
    } else if (mesh->dim == 3) {
        visit_corners(mesh, 3, coords, count, true, own + HEADER, NULL);
    } else {
        if (own[0] + count > MAX_PACKED)
            unpack(mesh, own);
        own[0] += count;
        uint64_t *packed = own + HEADER + mesh->nodes;
        HK_UNROLL_SOME
        for (size_t i = 0; i < count; i++)
            packed[coords->cells[i]] += coords->offsets[i];
    }
}

static const double *interpolate(const void *state, hk_span span, double *drift)
{
    const hk_mesh *mesh = state;
    const size_t count = span.count;
    hk_cic_coords scratch, *coords = mesh->kept ? mesh->kept + span.first / HK_BATCH : &scratch;
    if (!mesh->kept)
        mesh->loops->cic_locate(mesh->length, mesh->cells, span.x, count, coords);
    if (mesh->dim == 2) {
        visit_corners(mesh, 2, coords, count, false, NULL, drift);
    } else if (mesh->dim == 3) {
        visit_corners(mesh, 3, coords, count, false, NULL, drift);
    } else {
        mesh->loops->cic_interpolate(mesh->forces, coords, count, drift);
    }
    return drift;
}

typedef struct {
    const hk_mesh *mesh;
    const double *x;
} deposit_context;

static void deposit_task(void *context, hk_task task)
{
    const deposit_context *c = context;
    const size_t size = hk_span_size(c->mesh->dim), length = SPANS_PER_TASK * size;
    const size_t end = hk_min((task.index + 1) * length, c->mesh->count * c->mesh->dim);
    for (size_t first = task.index * length; first < end; first += size)
        deposit(c->mesh, task.worker, (hk_span){c->x + first, first, hk_min(size, end - first)});
}

hk_status hk_mesh_deposit(hk_mesh *mesh, const double *x, hk_pool *pool)
{
    if (mesh->deposited != x) {
        const size_t tasks =
            hk_ceil_div(mesh->count * mesh->dim, SPANS_PER_TASK * hk_span_size(mesh->dim));
        clear(mesh);
        HK_TRY(hk_pool_run(pool, tasks, deposit_task, &(deposit_context){mesh, x}));
    }
    uint64_t *total = mesh->deposits + HEADER;
    for (size_t worker = 0; worker < mesh->threads; worker++) {
        uint64_t *own = mesh->deposits + worker * mesh->deposit_stride;
        if (own[0] > 0)
            unpack(mesh, own);
        for (size_t node = 0; worker > 0 && node < mesh->nodes; node++) {
            total[node] += own[HEADER + node];
            own[HEADER + node] = 0;
        }
    }
    for (size_t node = 0; node < mesh->nodes; node++)
        mesh->mass[node] = (double)(int64_t)total[node];
    return HK_OK;
}

static hk_status prepare(void *state, const double *x, hk_pool *pool)
{
    hk_mesh *mesh = state;
    HK_TRY(hk_mesh_deposit(mesh, x, pool));
    if (!mesh->convolve(mesh->convolve_context))
        return HK_INTERRUPTED;
    clear(mesh);
    return HK_OK;
}

static void all_deposited(void *mesh, const double *x) { ((hk_mesh *)mesh)->deposited = x; }

const hk_method hk_mesh_method = {prepare, interpolate, deposit, all_deposited};
