/* The current controller of one doubly fed induction machine, with its protection.
 *
 * It is `mrarl_ros.Drive`, translated to C99 for the parameters that it was exported with. It uses
 * no heap, no stdio and no global state, and needs a double-precision FPU. Units are SI, amplitudes
 * are peak values, speeds are electrical, and the rotor is referred to the stator. Arrays of four
 * hold the stator's d and q axes, and then the rotor's.
 *
 * No call may interrupt another on the same drive. Different drives share nothing.
 */
#ifndef MRARL_H
#define MRARL_H

#include <stdbool.h>
#include <stdint.h>

#include "mrarl_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All the memory of one drive. Its members are private. It may be copied or moved between calls. */
typedef struct {
    union { double real; int64_t integer; } state[MRARL_STATE_WORDS];
    double scratch[MRARL_SCRATCH_WORDS];
    bool initialised;
} mrarl_drive;

/* The parameters and the first state, with the fingerprint of the code that they fit. */
typedef struct { uint64_t fingerprint, checksum, words[MRARL_STATE_WORDS]; } mrarl_image;
extern const mrarl_image mrarl_initial_image;

typedef struct {
    double currents[4];
    double applied[4]; /* the voltages over the period just ended; the grid's, as measured */
    bool has_applied;  /* false if the converter does not report them; on the grid it must */
    double speed;      /* NAN if it is not measured */
    double elapsed;    /* s since the last measurement; 0 stands for the periods that were stepped */
} mrarl_measurement;

typedef enum { MRARL_RUNNING, MRARL_STOPPING, MRARL_OFF, MRARL_TRIPPED } mrarl_state;

typedef struct {
    double voltages[4]; /* to apply after `delay_steps` periods */
    bool enable;        /* false: block the pulses. Zero volts would short a magnetised machine. */
    mrarl_state state;
} mrarl_output;

/* R1, R2, omega_r, L1, L2, Lm, leakage and the rest of `Drive.parameters`. */
typedef struct { double MRARL_PARAMETER_NAMES; } mrarl_parameters;
typedef struct { mrarl_parameters value, standard_deviation; } mrarl_estimate;

typedef struct {
    const char *key;   /* as in the manual's table of diagnostics */
    int level;         /* 1 is a warning, 2 an error */
    double since;      /* s of the drive's time */
    double detail;     /* the figure that goes with some keys, such as the measured rate */
    const char *cause; /* of a trip; otherwise empty */
} mrarl_diagnostic;

/* Start running from `&mrarl_initial_image`. Returns false if the image is damaged or was made for
 * other code. Such a drive keeps its pulses blocked. */
bool mrarl_init(mrarl_drive *drive, const mrarl_image *image);

/* Set the reference: torque in N m, with the stator's flux in Wb or, on the grid, its reactive
 * power in var. Or set four currents, off the grid only. Each returns false, and keeps the old
 * reference, for one that is not finite or not possible. */
bool mrarl_set_torque(mrarl_drive *drive, double torque, double flux_or_reactive_power);
bool mrarl_set_currents(mrarl_drive *drive, const double currents[4]);

/* Run one control period. Call it every MRARL_SAMPLE_PERIOD, with NULL if no measurement came. */
mrarl_output mrarl_step(mrarl_drive *drive, const mrarl_measurement *measurement);

/* Begin a ramp-down. Keep stepping until the state is MRARL_OFF. */
void mrarl_stop(mrarl_drive *drive);

/* Leave MRARL_OFF or MRARL_TRIPPED, with a soft start. What was learned stays. */
void mrarl_reset(mrarl_drive *drive);

mrarl_estimate mrarl_read_estimate(mrarl_drive *drive);

/* Fill in the active diagnostics, the most severe first, and return how many entries that is. */
int mrarl_read_diagnostics(mrarl_drive *drive, mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS]);

#ifdef __cplusplus
}
#endif

#endif
