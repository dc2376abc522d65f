/* Tests the C core without Python, so that it can run under sanitizers and on emulated CPUs. This
 * file has `main`, which runs every test for each instruction set that the CPU supports. */
#include <inttypes.h>

#include "agents/lattice/lattice.h"
#include "agents/mesh.h"
#include "pde/exponential.h"
#include "pde/flux.h"
#include "support.h"

int passed, failed;

typedef enum { SPREAD, NEEDLES, CLUMPS, OUTLIERS } shape;

static double *make_positions(shape kind, size_t coordinates)
{
    double *x = malloc(coordinates * sizeof *x);
    uint64_t state = coordinates;
    for (size_t i = 0; i < coordinates; i++) {
        double u = uniform(&state), site = floor(7 * uniform(&state)) / 7;
        x[i] = kind == NEEDLES ? site + 1e-9 * u : kind == CLUMPS ? site : u;
        if (kind == OUTLIERS && i % 97 == 0)
            x[i] = 1e9 * u;
    }
    return x;
}

static double dense_drift(hk_model model, const double *x, size_t n, size_t agent, size_t axis)
{
    long double sum = 0;
    for (size_t other = 0; other < n; other++) {
        double distance2 = 0, along = 0;
        for (size_t a = 0; a < model.dim; a++) {
            double gap = x[other * model.dim + a] - x[agent * model.dim + a];
            gap -= model.boundary == HK_PERIODIC ? rint(gap) : 0;
            distance2 += gap * gap;
            along = a == axis ? gap : along;
        }
        sum += distance2 <= model.radius * model.radius ? along : 0;
    }
    return (double)(sum / (long double)n);
}

static void check_drift(const hk_loops *loops, hk_model model, shape kind, size_t n)
{
    const size_t coordinates = n * model.dim;
    double *x = make_positions(kind, coordinates), *drift = malloc(coordinates * sizeof *x),
           worst = 0;
    fixture f;
    set_up(&f, loops, model, n, n > 1000 ? 3 : 1);
    find_drift(&f, x, drift);
    for (size_t i = 0; i < coordinates; i += coordinates / 5 + 1) {
        double error = fabs(drift[i] - dense_drift(model, x, n, i / model.dim, i % model.dim));
        worst = error <= worst ? worst : error;
    }
    CHECK(worst < 1e-13, "error %g: dim %zu, boundary %d, shape %d, n %zu", worst, model.dim,
          (int)model.boundary, (int)kind, n);
    tear_down(&f);
    free(drift);
    free(x);
}

static void test_drift(const hk_loops *loops)
{
    const size_t sizes[] = {1, 9, 65, 700, 16385, 70001}, most_sizes[] = {0, 6, 5, 4, 4};
    for (size_t dim = 1; dim <= 4; dim++)
        for (size_t size = 0; size < most_sizes[dim]; size++)
            for (hk_boundary boundary = HK_PERIODIC; boundary <= HK_OPEN; boundary++)
                for (shape kind = SPREAD; kind <= (boundary == HK_OPEN ? OUTLIERS : CLUMPS);
                     kind++) {
                    double radius = kind == SPREAD ? 0.5 : 0.21;
                    check_drift(loops, (hk_model){radius, 1, boundary, dim}, kind, sizes[size]);
                }
}

static void test_philox(const hk_loops *loops)
{
    uint32_t even[HK_BATCH], odd[HK_BATCH];
    loops->philox(0x299F31D0A4093822, 0x0370734413198A2E, 0x85A308D3243F6A88, 1, even, odd);
    CHECK(even[0] == 0xD16CFE09 && odd[0] == 0x94FDCCEB && even[1] == 0x5001E420 &&
              odd[1] == 0x24126EA1,
          "Random123's known answer");
}

static uint64_t digest_of(const double *x, size_t count)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < count; i++)
        digest = (digest ^ (uint64_t)hk_bits_of(x[i])) * 0x100000001B3u;
    return digest;
}

static bool every_seventh_time(void *calls) { return ++*(int *)calls % 7 == 0; }

/* Takes ten steps, and returns a digest of the positions. If `interrupted`, most calls are cut
 * short and have to be repeated. */
static uint64_t trajectory(const hk_loops *loops, hk_model model, size_t n, bool carries,
                           size_t threads, bool interrupted)
{
    const size_t count = n * model.dim;
    hk_stepper stepper = {
        .loops = loops,
        .model = model,
        .dt = 0.25,
        .noise_scale = 0.02,
        .noise_key = 7,
        .count = count,
        .x = make_positions(SPREAD, count),
        .carried = carries ? calloc(count, sizeof(float)) : NULL,
    };
    fixture f;
    int calls = 0;
    set_up(&f, loops, model, n, threads);
    f.pool.poll_context = &calls;
    for (int attempt = 0; stepper.step < 10 || stepper.tasks_pending; attempt++) {
        f.pool.poll = interrupted && attempt % 3 ? every_seventh_time : NULL;
        hk_stepper_advance(&stepper, (hk_interaction){&hk_exact_method, &f.exact},
                           stepper.step < 10, &f.pool);
    }
    uint64_t digest = digest_of(stepper.x, count);
    tear_down(&f);
    free(stepper.carried);
    free(stepper.x);
    return digest;
}

static void test_same_bits(const hk_loops *loops)
{
    const struct {
        hk_model model;
        size_t n;
        bool carries;
        uint64_t digest;
    } cases[] = {
        {{0.1, 1, HK_PERIODIC, 1}, 300, false, 0x39201DA56CED4459},
        {{0.1, 1, HK_REFLECTING, 1}, 40000, true, 0xBB208C5CFF1718BC},
        {{0.1, 1, HK_OPEN, 2}, 1500, true, 0xE44F8E4F1DB1D6AB},
        {{0.3, 1, HK_PERIODIC, 3}, 600, false, 0x4A5D187CE4D08CE5},
        {{0.5, 1, HK_PERIODIC, 5}, 100, false, 0xFCB15B015D749351},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        for (size_t threads = 1; threads <= 3; threads += 2) {
            uint64_t digest = trajectory(loops, cases[i].model, cases[i].n, cases[i].carries,
                                         threads, threads > 1);
            CHECK(digest == cases[i].digest, "case %zu gave 0x%016" PRIX64, i, digest);
        }
}

/* Stands in for the convolution with a force that is linear in the node's position. */
static bool linear_force(void *context)
{
    const hk_mesh *mesh = context;
    double *forces = (double *)mesh->forces;
    for (size_t node = 0; node < mesh->nodes; node++)
        for (size_t axis = mesh->dim, rest = node; axis-- > 0; rest /= mesh->side)
            forces[node * mesh->dim + axis] = (double)(rest % mesh->side) / (double)mesh->cells;
    return true;
}

static void test_mesh(const hk_loops *loops, size_t dim)
{
    const size_t n = 600000 / (dim * dim * dim), count = n * dim;
    hk_mesh mesh = {.loops = loops,
                    .dim = dim,
                    .count = n,
                    .threads = 2,
                    .length = 1,
                    .cells = 10,
                    .side = 12,
                    .convolve = linear_force,
                    .convolve_context = &mesh};
    hk_arena arena = {0};
    hk_mesh_init(&mesh, &arena);
    arena = (hk_arena){malloc(arena.used), 0};
    hk_mesh_init(&mesh, &arena);
    mesh.mass = malloc(mesh.nodes * sizeof(double));
    double *forces = malloc(mesh.nodes * dim * sizeof *forces);
    mesh.forces = forces;
    double *x = make_positions(SPREAD, count), *drift = malloc(count * sizeof *x), worst = 0,
           mass = 0;
    x[0] = 1;

    hk_pool pool;
    hk_pool_start(&pool, mesh.threads, NULL, NULL);
    const hk_interaction interaction = {&hk_mesh_method, &mesh};
    hk_mesh_method.prepare(&mesh, x, &pool);
    hk_copy_drift(interaction, dim, x, count, drift, &pool);
    for (size_t i = 0; i < count; i++)
        worst = fmax(worst, fabs(drift[i] - x[i]));
    CHECK(worst < 1e-8, "interpolation in %zu dimensions is off by %g", dim, worst);

    double *stages = malloc(2 * count * sizeof *stages);
    hk_stepper stepper = {.loops = loops,
                          .model = {0.1, 1, HK_REFLECTING, dim},
                          .dt = 0.1,
                          .noise_scale = 0.1,
                          .count = count,
                          .x = x};
    hk_stepper_advance(&stepper, interaction, 2, &pool);
    stepper.predicted = stages; /* and one more step by Heun's scheme */
    stepper.half_moved = stages + count;
    hk_stepper_advance(&stepper, interaction, 1, &pool);
    for (size_t node = 0; node < mesh.nodes; node++)
        mass += mesh.mass[node];
    CHECK(mass == (double)n * HK_MESH_UNIT, "mass in %zu dimensions", dim);

    hk_pool_stop(&pool);
    free(forces);
    free(stages);
    free(mesh.mass);
    free(arena.base);
    free(drift);
    free(x);
}

/* Starts all the agents in one corner, with a force toward the neighbours within three nodes along
 * a row. Returns a digest of the counts after 20 steps. */
static uint64_t lattice_digest(const hk_loops *loops, size_t rows, int64_t n, size_t threads)
{
    const int64_t same_row[4] = {0}, ends[4] = {-4, -3, 3, 4};
    const hk_taps force = {true, 0, 4, same_row, ends, (double[]){-3, 4, -4, 3}};
    hk_lattice lattice = {.loops = loops,
                          .side = 150,
                          .rows = rows,
                          .halo = 4,
                          .threads = threads,
                          .periodic = n % 2,
                          .force = force,
                          .neighbours = {true, 0, 4, same_row, ends, (double[]){1, -1, -1, 1}},
                          .shift_per_force = 0.5 / (double)n,
                          .variance = 0.34,
                          .counts = calloc(rows * 150, sizeof(int64_t))};
    hk_arena arena = {0};
    hk_lattice_init(&lattice, &arena);
    arena = (hk_arena){malloc(arena.used), 0};
    hk_lattice_init(&lattice, &arena);
    lattice.counts[0] = n;

    hk_pool pool;
    double pairs;
    hk_pool_start(&pool, threads, NULL, NULL);
    hk_lattice_pairs(&lattice, &pairs, &pool);
    CHECK(fabs(pairs / (double)n / (double)n - 1) < 1e-14, "pairs on one node: %g", pairs);
    hk_lattice_advance(&lattice, 20, &pool);
    hk_pool_stop(&pool);

    uint64_t digest = 0;
    for (size_t node = 0; node < rows * 150; node++) {
        n -= lattice.counts[node];
        digest = digest * 1000003 + (uint64_t)lattice.counts[node];
    }
    CHECK(n == 0, "the lattice lost %" PRId64 " agents", n);
    free(arena.base);
    free(lattice.counts);
    return digest;
}

static void test_lattice(const hk_loops *loops)
{
    const uint64_t digest = lattice_digest(loops, 1, 500, 1) ^
                            lattice_digest(loops, 150, 100001, 3) ^
                            lattice_digest(loops, 150, 1000000000000000, 2);
    CHECK(digest == 0x11AFC0222344284D, "the lattice gave 0x%016" PRIX64, digest);
}

/* One step of u' = rate * u + 1 + t + t^2, which the method integrates exactly. */
static void test_exponential_step(double rate)
{
    const hk_modes modes = {1, false};
    double u = 2, out, forcing[4] = {1, 1.75, 1.75, 3};
    double *const slopes[4] = {&forcing[0], &forcing[1], &forcing[2], &forcing[3]};
    hk_phi tables[2];
    hk_phi_tabulate(modes, &rate, 1, tables);
    for (int stage = 1; stage <= 4; stage++)
        hk_exponential_stage(modes, stage, 1, tables, &u, slopes, &out);
    double c = -1 / rate, b = (2 * c - 1) / rate, a = (b - 1) / rate;
    double exact = (u - a) * exp(rate) + a + b + c;
    CHECK(fabs(out / exact - 1) < 1e-12, "rate %g gave %g, not %g", rate, out, exact);
}

/* e' = -3 e + 6 has the steady state 2, which a step of any length keeps. A short step from
 * elsewhere follows the exact solution. */
static void test_perturbation_step(void)
{
    const hk_modes modes = {1, false};
    const double rate = -2, diffusion = -0.5, slope = 1, other_slope = 4;
    double steady = 2, moving = 1;
    hk_exponential_euler_step(modes, 50, &rate, &diffusion, 2, 2, &slope, &other_slope, &steady);
    hk_exponential_euler_step(modes, 0.01, &rate, &diffusion, 2, 2, &slope, &other_slope, &moving);
    CHECK(steady == 2, "the steady state moved to %g", steady);
    CHECK(fabs(moving - (2 - exp(-0.03))) < 1e-5, "a short step gave %g", moving);

    const double values[7] = {1, -2, 3, -9, 5, 6, -7};
    CHECK(hk_dot(7, values, values) == 205, "the dot product");
    CHECK(hk_largest(4, 2, values) == 7, "the largest of every second value");
}

/* A Boltzmann density is at rest: its inflow cancels its plain diffusion. */
static void test_wall_flux(void)
{
    const double climb[2] = {0.05, 3}, density[3] = {1, exp(-0.05), exp(-3.05)};
    double inflow[3];
    hk_wall_inflow(3, density, climb, 1, inflow);
    CHECK(fabs(inflow[0] + density[1] - density[0]) < 1e-15, "at the left wall");
    CHECK(fabs(inflow[2] + density[1] - density[2]) < 1e-15, "at the right wall");
}

int main(void)
{
    for (const char *const *name = hk_isa_names; *name; name++) {
        const hk_loops *loops = hk_loops_find(*name);
        printf("%s: %s\n", *name, loops ? "testing" : "not on this CPU");
        if (!loops)
            continue;
        test_philox(loops);
        test_drift(loops);
        test_sweep(loops);
        test_variant_drift(loops);
        test_network(loops);
        test_same_bits(loops);
        test_lattice(loops);
        test_stencils(loops);
        test_classic(loops);
        test_rules(loops);
        for (size_t dim = 1; dim <= 3; dim++)
            test_mesh(loops, dim);
#ifdef __SANITIZE_THREAD__ /* it is slow, and all instruction sets use threads alike */
        break;
#endif
    }
    const double rates[] = {-1e4, -3, -0.4, 1.5};
    for (size_t i = 0; i < COUNT(rates); i++)
        test_exponential_step(rates[i]);
    test_perturbation_step();
    test_wall_flux();
    test_peaks();
    printf("%d passed, %d failed\n", passed, failed);
    return failed > 0;
}
