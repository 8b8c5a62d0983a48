/* The functions of program.h. The image says which contract and which controller it is for. */
#include "program.h"

#include "bindings.h" /* written by sources.py */

const uint64_t mrarl_fingerprint = MRARL_FINGERPRINT;

static void *root(const mrarl_memory *m, int at) { return m->image + m->image[at]; }
static mr_array vector(double *data, int32_t length) { return (mr_array){data, length, 1}; }

static mr_context begin(const mrarl_memory *m) {
    return (mr_context){m->scratch, m->scratch + MRARL_SCRATCH_WORDS, NULL, MR_NO_FAULT, 0};
}

#define ROOTS root(m, MRARL_AT_CYCLE), root(m, MRARL_AT_DRIVE), root(m, MRARL_AT_CONTROLLER)
#define ROWS vector(m->references, m->n_references), vector(m->commands, m->n_commands)
#define IS(contract, controller) \
    (m->image[MRARL_AT_CONTRACT] == contract && m->image[MRARL_AT_CONTROLLER_KIND] == controller)

static bool call_handle(mr_context *mr, const mrarl_memory *m, int64_t request) {
#define HANDLE(contract, controller, update, handle) \
    if (IS(contract, controller)) return handle(mr, ROOTS, request, ROWS);
    MRARL_PROGRAMS(HANDLE)
    return false;
}

/* Where Python would have raised an exception, the drive trips. */
static mrarl_status finish(mr_context *mr, const mrarl_memory *m, bool accepted) {
    if (mr->fault != MR_NO_FAULT) {
        *mr = begin(m);
        call_handle(mr, m, MRARL_INTERNAL_FAULT);
    }
    const cycle_state *cycle = root(m, MRARL_AT_CYCLE);
    return (mrarl_status){cycle->stamp, cycle->active, cycle->sampled, cycle->report_due, accepted};
}

bool mrarl_image_fits(const uint64_t *image, size_t size, uint64_t checksum, size_t contract) {
    uint64_t found = 0xcbf29ce484222325u; /* FNV-1a, over whole words */
    for (size_t k = 0; k < size; k++) found = (found ^ image[k]) * 0x100000001b3u;
    return size > MRARL_IMAGE_HEADER && size <= MRARL_MAX_IMAGE_WORDS && found == checksum &&
           image[MRARL_AT_FINGERPRINT] == MRARL_FINGERPRINT && image[MRARL_AT_CONTRACT] == contract;
}

mrarl_status mrarl_update(const mrarl_memory *m, int64_t now) {
    mr_context mr = begin(m);
#define UPDATE(contract, controller, update, handle) \
    if (IS(contract, controller)) update(&mr, ROOTS, now, vector(m->signals, m->n_signals), ROWS);
    MRARL_PROGRAMS(UPDATE)
    return finish(&mr, m, true);
}

mrarl_status mrarl_handle(const mrarl_memory *m, int64_t request) {
    mr_context mr = begin(m);
    const bool accepted = call_handle(&mr, m, request);
    return finish(&mr, m, accepted);
}
