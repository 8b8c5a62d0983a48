/* The translated kernels of cycle.py, as functions of an image of the drive's state. */
#ifndef MRARL_PROGRAM_H
#define MRARL_PROGRAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "constants.h" /* written by sources.py */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint64_t *image;
    double *scratch; /* of MRARL_SCRATCH_WORDS */
    double *signals, *references, *commands;
    int32_t n_signals, n_references, n_commands;
} mrarl_memory;

/* The fields of `Cycle` that have these names, and the result of `handle`. */
typedef struct {
    int64_t stamp;
    bool active, sampled, report_due, accepted;
} mrarl_status;

extern const uint64_t mrarl_fingerprint; /* of the sources that this was built from */

/* Tell whether an image is whole, and was made for this code and this contract. */
bool mrarl_image_fits(const uint64_t *image, size_t size, uint64_t checksum, size_t contract);

mrarl_status mrarl_update(const mrarl_memory *memory, int64_t now);
mrarl_status mrarl_handle(const mrarl_memory *memory, int64_t request);

#ifdef __cplusplus
}
#endif

#endif
