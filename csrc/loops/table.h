/* Compiles every loop for the simd/ header that was included before this one. */

HK_INLINE lanes real(double value) { return lanes_splat(hk_bits_of(value)); }

#include "fringe.h"
#include "move.h"
#include "network.h"
#include "noise.h"
#include "pairs.h"
#include "places.h"
#include "polynomials.h"
#include "quantize.h"
#include "ranking.h"
#include "rejection.h"
#include "ring.h"
#include "search.h"
#include "segments.h"
#include "terms.h"
/* These build on the others. */
#include "binned.h"
#include "weighing.h"

const hk_loops LOOP_TABLE = {
    .extremes = extremes,
    .make_keys = make_keys,
    .find_bins = find_bins,
    .sort_keys = sort_keys,
    .total = total,
    .unroll = unroll,
    .search = search,
    .rank_rising = rank_rising,
    .window_ends = window_ends,
    .rank_scattered = rank_scattered,
    .accumulate_series = accumulate_series,
    .add_series = add_series,
    .evaluate = evaluate,
    .add_powers = add_powers,
    .bin_keys = bin_keys,
    .tally_below = tally_below,
    .pull_toward = pull_toward,
    .add_segments = add_segments,
    .test_runs = test_runs,
    .weigh_runs = weigh_runs,
    .all_pairs = all_pairs,
    .locate = locate,
    .blend = blend,
    .add_terms = add_terms,
    .propose = propose,
    .judge = judge,
    .philox = philox,
    .box_muller = box_muller,
    .normals = normals,
    .move = move,
};
